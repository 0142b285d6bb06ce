# The data sets. `files` are paths under `from` (a GitHub repository, commit and folder), with their SHA-256.
# `read` is what a user would write under `network:` for the same files.
cali:
  about: the 22 comunas of Cali, Colombia
  credit: Populations from the Cali planning department's 2020 projection (Cali en Cifras), via SANTRUIZV/Pilas; centroids and areas from public boundaries
  licence: facts, built in
  modelled: flows are modelled from areas and distances, not surveyed
puebla:
  about: the 226 parts of the municipalities of Puebla, Mexico, and their 571 borders
  credit: INEGI, 2020 census and municipal boundaries
  licence: facts, built in
puebla_roads:
  about: puebla, with toll corridors between its largest towns
  credit: INEGI, 2020 census and municipal boundaries
  licence: facts, built in
  modelled: road corridors are modelled, not mapped
medellin:
  about: trips between 544 zones of Medellín, Colombia
  credit: Área Metropolitana del Valle de Aburrá, 2017 origin-destination survey; RiSE group, EAFIT
  licence: MIT (repository)
  modelled: populations are modelled (4 million, in proportion to each zone's trips)
  from: DavdBernal24/Spatialmismatch-Medellin/0bff86cbb60d88b804b65d899275327b078b65ae/Data
  files:
    factor_rise.xlsx: c59fffd9b729fded58194f3eebe53366bc85eb203bfab57a03ac9e7497c05dec
  read:
    matrix: factor_rise.xlsx
    sheet: 1.Matriz_OD_EXP_Total
    labels: columns  # two row labels are wrong
    population: {rule: outflow, total: 4e6}
madrid:
  about: trips between the 21 districts of Madrid
  credit: Spanish Ministry of Transport (MITMA)
  licence: none stated
  from: phononautomata/madrid/898b37d12e1a038d5ff91f33d94f168ff95f90df/data
  files:
    0000_referencia_maestra1_mitma_distrito/mad_ref_week_travel_matrix.csv: 32963d0f3963cd72dfdde5139a57db077e8d2bd6f33fdf95a720dd563adedeaa
    madrid_population.csv: 35f8d182268843cab4908f3baa06c58bbe94050d7a0abea09a38abc17f45274b
  read: {matrix: mad_ref_week_travel_matrix.csv, nodes: madrid_population.csv, columns: {population: 2020}}
new_york:
  about: commuters between the 62 counties of New York State
  credit: scikit-mobility
  licence: BSD-3-Clause
  from: scikit-mobility/scikit-mobility/9433d05a4cf7f42144e2e92279098740521493e2/examples
  files:
    NY_commuting_flows_2011.csv: ba36209bd56388f45967928a20d366c6828c4c72ff89191d73752e37d147cd45
    NY_counties_2011.geojson: 9e428cbeab4882930b334abd972b9ca39c2d2e606c04f0653e2cd39902581084
  read: {edges: NY_commuting_flows_2011.csv, nodes: NY_counties_2011.geojson}
spain:
  about: trips between 2,850 zones of Spain
  credit: Spanish Ministry of Transport (MITMA); Epi-Sim
  licence: AGPL-3.0 (repository)
  from: Epi-Sim/EpiSim.jl/acb8f3932355e6caa9651b9f28c8e0357e92b11e/models/mitma
  files:
    R_mobility_matrix.csv: c8d4436111e7471923a033de2079e177dfcec0e4070e4d841cb4c2e8d90d4aa0
    metapopulation_data.csv: 394d1b41493f82de6a890f831f2f7018f28a8b0148814f908f5417551ee13885
    rosetta.csv: a45477576983acb0be729f162415bd862ec679a427057f53943b5ea894a78b7c
  read:
    edges: R_mobility_matrix.csv
    nodes: [rosetta.csv, metapopulation_data.csv]
    columns: {key: idx, population: total}
world_air:
  about: routes between 3,214 airports, labelled by IATA code
  credit: OpenFlights
  licence: ODbL
  modelled: populations are modelled (6.8 billion, in proportion to each airport's routes)
  from: jpatokal/openflights/5a0360255a5a2ff2b9f1e9cb199716da68a8a33f/data
  files:
    airports.dat: 9387cdb38df5bd664da823f8ccb69fdd9b33a1888f5b7cca09c34a3cd9ff59f9
    routes.dat: bd373706238134f619c624c606dccc74c05c2582a977c489c81de501735f2390
  read:
    edges: routes.dat
    nodes: airports.dat
    columns: {origin: 4, destination: 6, id: 1, name: 2, city: 3, country: 4, iata: 5, latitude: 7, longitude: 8}
    unknown_nodes: drop
    keep: linked
    population: {rule: outflow, total: 6.8e9}
  label_by: iata
hospital:
  about: contacts among 75 people in a hospital ward
  credit: SocioPatterns; Vanhems et al. 2013
  licence: CC BY-NC-SA 3.0
  from: SocioPatterns/sociopatterns/c92d75db116825459a0428811422a9ce39acdc1e/assets/data
  files:
    hospital_lyon_contacts.dat.gz: 12124ddc438300bcaea0022d4937e0e566679e1fd8f11f16a62214fbebc2b012
  read: {contacts: hospital_lyon_contacts.dat.gz}
gallery:
  about: contacts among 410 visitors to a gallery
  credit: SocioPatterns; Isella et al. 2011
  licence: CC BY-NC-SA 3.0
  from: SocioPatterns/sociopatterns/c92d75db116825459a0428811422a9ce39acdc1e/assets/data
  files:
    sciencegallery_infectious_contacts.tgz: e1bfca8925414afcd8e3845888e231bb793424487aac876e2565d74a56c0e6f2
  read: {contacts: sciencegallery_infectious_contacts.tgz, member: listcontacts_2009_07_15.txt}
school:
  about: contacts of more than 300 s among 784 people in a high school
  credit: Salathé et al. 2010 (a third party's copy)
  licence: none stated
  from: 1orwell/yrs2013/cc02ad037e9ee87be73519fe6be5c783e94d0ad8/flu-data/edgeLists/durationCondition/addThenChop/dropoff=0/minimumDuration=1/deltaT=1620
  files:
    staticWeightedEdgeList_at=1350_min=540_max=2159.txt: 0c138d21a0dbbcec7387f8033bf5905f6d0b9f2b3703b9a36a66db42785e3a0c
  read:
    edges: staticWeightedEdgeList_at=1350_min=540_max=2159.txt
    directed: false
    resolution: 20
    min_duration: 300
    keep: linked
jhu:
  about: COVID-19 cases, recoveries and deaths by country, 418 days from 2020-01-22 (case series, for `fit`)
  credit: Johns Hopkins University CSSE
  licence: CC BY 4.0
  from: CSSEGISandData/COVID-19/d1cbf8c437ebd630caee27f2cd1ae8de21e5dae2/csse_covid_19_data/csse_covid_19_time_series
  files:
    time_series_covid19_confirmed_global.csv: c6ba463ad9444cbadcde97c17a66648b312d155ba23d1fae42753f6809a852ee
    time_series_covid19_deaths_global.csv: 854814c24349bf19c0481f3ae1f402f20c0e0010012f54a7f0c6b4414eb4f2c5
    time_series_covid19_recovered_global.csv: cf676627d3e2bec73551d9b43d873cbe0cc88a6438f59e832c628db841a80c54
  read:
    confirmed: time_series_covid19_confirmed_global.csv
    recovered: time_series_covid19_recovered_global.csv
    deaths: time_series_covid19_deaths_global.csv
    counts: cumulative
