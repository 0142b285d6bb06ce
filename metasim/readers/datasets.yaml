# The data sets. `files` are paths under `from` (a GitHub repository, commit and folder), with their SHA-256.
# `read` is what a user would write under `network:` for the same files.
cali:
  about: the 22 comunas of Cali, Colombia
  credit: Populations from the Cali planning department's 2020 projection (Cali en Cifras), via SANTRUIZV/Pilas; centroids and areas from public boundaries
  licence: facts, built in
  modelled: flows are modelled from areas and distances, not surveyed
  shapes: {dataset: boundaries, file: comunas_cali.geojson, id: comuna, credit: shapes from Dashboard-Huecos-Cali (no licence stated)}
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
  shapes: {dataset: boundaries, file: madrid-districts.geojson, id: cartodb_id, in_order: true, credit: shapes from click_that_hood (MIT)}
new_york:
  about: commuters between the 62 counties of New York State
  credit: scikit-mobility
  licence: BSD-3-Clause
  from: scikit-mobility/scikit-mobility/9433d05a4cf7f42144e2e92279098740521493e2/examples
  files:
    NY_commuting_flows_2011.csv: ba36209bd56388f45967928a20d366c6828c4c72ff89191d73752e37d147cd45
    NY_counties_2011.geojson: 9e428cbeab4882930b334abd972b9ca39c2d2e606c04f0653e2cd39902581084
  read: {edges: NY_commuting_flows_2011.csv, nodes: NY_counties_2011.geojson}
  shapes: {file: NY_counties_2011.geojson, id: tile_id}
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
spain_provinces:
  about: trips between the 52 provinces of Spain, with people by age, the cut in mobility of 2020, and cases, admissions and deaths
  credit: Spanish Ministry of Transport (MITMA); Epi-Sim
  licence: BSD-3-Clause (repository)
  note: its split by age (Y, M, O) is doubtful. The source gives no age limits, and only 6 % of Álava are young, so trust totals over ages more
  from: Epi-Sim/episim-models/7598c9dfe7ef2960d4c18586e083357027ade141/spain-provinces_MMCACovid19
  files:
    A0_initial_conditions_seeds_Arenas2020.csv: 4f1c64707d4f1d40ebf49d5caa90c51d0dc1363d1c877cb165b0e71977a83468
    R_mobility_matrix.csv: 92dba7a34fc36a53958d36746671bb611b9ba54f8a745a7705be85f4aeaf813c
    kappa0_from_mitma.csv: 72162499016367b1132d967766b07b2ec6bfa89587e3e1e3b8b359f95ceeb435
    metapopulation_data.csv: fc5953ddceb830a5566a959290828a37f39e7bec9ba3dc54739d3f2c88dff877
    real_observables.nc: bead7a958f8955cd2d749b6c138cde86a4a0d99329e6128db01bf2af1fd93d74
    rosetta.csv: 525b44658feb8f0186d4e6cbd47d9ea4094765d1b77949aacd39dd529a2265c6
  read:
    edges: R_mobility_matrix.csv
    nodes: [rosetta.csv, metapopulation_data.csv]
    columns: {key: idx, population: total}
  shapes: {dataset: boundaries, file: spain-provinces.geojson, id: cod_prov, credit: shapes from click_that_hood (MIT)}
  renamed:
    real_observables.nc: {T: date, M: id, G: age}
china:
  about: travellers between 375 cities of China on each of 14 days, which stand for 10 to 23 January 2020
  credit: Li et al. 2020
  licence: Apache-2.0
  from: SenPei-CU/COVID-19/0356d8d94d51b5000c32a4560d719225aec84721
  files:
    Data.zip: 06d4313e7753f1a58547dcdaa60f55082363348a1030ebe3ca68ef0f0b05279b
  read:
    edges: {file: Data.zip, member: data/Mobility.csv, columns: {weight: Mobility Index}}
    nodes:
      - {file: Data.zip, member: data/pop.csv}
      - {file: Data.zip, member: data/city_coordinates.csv, decimal: point, columns: {id: Name}}
    snapshots: {column: Day}
  travellers_only: true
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
boundaries:
  about: the shapes of madrid, spain_provinces and cali (for maps)
  credit: Code for Germany's click_that_hood (Madrid, Spain); 1JUN1D/Dashboard-Huecos-Cali (Cali)
  licence: MIT (repository); none stated for Cali
  files:
    codeforgermany/click_that_hood/48ba05ad4c6969e3b3c25735492169227ae411f1/public/data/madrid-districts.geojson: 7b22de8e43ec6e925ac0f93529885a4a0993323b9333aeb7925e2e75fff03dd6
    codeforgermany/click_that_hood/48ba05ad4c6969e3b3c25735492169227ae411f1/public/data/spain-provinces.geojson: 562f0fe9329dcc575828454e994979732fe5dd5be5b470081e010885345b47de
    1JUN1D/Dashboard-Huecos-Cali/76d74bd90e2fd36e8b5f66d5586fa53c4d9d7a10/comunas_cali.geojson: 924924f642e07a21e08360e5226ae8da638588633974f0c7745e5f3128dc8208
age_contacts:
  about: age pyramids, and contacts by age at home, school, work and in the community, of six countries (for `strata`)
  credit: Prem et al. 2021; Mistry et al. 2021; epydemix-data
  licence: GPL-3.0 (repository)
  modelled: contact matrices are modelled from surveys and censuses
  from: epistorm/epydemix-data/333273bad1fe3f666363ad7aeedaf17a412f4b1c/data
  nested: true
  files:
    Colombia/contact_matrices/prem_2021/contacts_matrix_community.csv: 6bd6900d5d52764044f04ebe1e5078f063274d889cc5885576aab413f94e3565
    Colombia/contact_matrices/prem_2021/contacts_matrix_home.csv: 26ffdeea98098c7854f6484e24d3443b4cc6673643435e36af8984984adfb2c6
    Colombia/contact_matrices/prem_2021/contacts_matrix_school.csv: 4f2efc204dbd0106d46e6915979e9c9ac5ea6eddf3fe1e4062a38812eb7e7e83
    Colombia/contact_matrices/prem_2021/contacts_matrix_work.csv: 07914eef02b8cfc0a9aa54c409c61d3809e1bca1c566c8b811b1d60910cec65a
    Colombia/demographic/age_distribution.csv: 2b530066ef3c8974ce772f0c6b803af864dbb1034a4cb158749bedce0eaed18c
    Italy/contact_matrices/mistry_2021/contacts_matrix_community.csv: 0e40a38c1be6855c15880dfdd69ed09a529a56b7d3d73882c5cf33ad499a2f9f
    Italy/contact_matrices/mistry_2021/contacts_matrix_home.csv: 5d48d2ac35c610d4e811a2ddebd27cd9f754e9ef9c5fe045f06a79d3595222d5
    Italy/contact_matrices/mistry_2021/contacts_matrix_school.csv: 770d0aaa5986f251b78eea1863954ff70261a5579f4c2142e22cc185efa880a1
    Italy/contact_matrices/mistry_2021/contacts_matrix_work.csv: 8eb89475d232fb54a00719e73ab399d96ae60655c2090597b4a502034beb925d
    Italy/contact_matrices/prem_2021/contacts_matrix_community.csv: 00a72f3c912cb769ef7db611a4eaaec8683b374d98861251223dd5fc097fff19
    Italy/contact_matrices/prem_2021/contacts_matrix_home.csv: d3b8e8c5827346e39261ca461447c3a1e54ddaa952dd6afc50d6f5b35a93638b
    Italy/contact_matrices/prem_2021/contacts_matrix_school.csv: ed92dedea6fd36b367a04563068f91ecfe550c351044a10cba1dbaf838181d0d
    Italy/contact_matrices/prem_2021/contacts_matrix_work.csv: a2f99a18001ef42bdbc13dccaef296828efbd4886550792d4c7c7712f68c9662
    Italy/demographic/age_distribution.csv: 1a6c78770e0eafdd0c37613a34a9c54048a66a92327c0858680ea7c7b10e73fd
    Mexico/contact_matrices/prem_2021/contacts_matrix_community.csv: 4683fe2154c5792400fbfd2758eeaa3c2a9c12f8679d629970f5a99cef116559
    Mexico/contact_matrices/prem_2021/contacts_matrix_home.csv: 0750f646ea312fcc81910e5714b9c062fffcc1aad10eab5f85ffbf4a838f1767
    Mexico/contact_matrices/prem_2021/contacts_matrix_school.csv: 0d3e19f67447cf2b2fc63c340b4bd435d3f28c51cd097b4c86f32f7313230c5e
    Mexico/contact_matrices/prem_2021/contacts_matrix_work.csv: 374ebb34025b65b40c0d2e941b8bf0779e20d4b31af4db5bb04dba4187d8cb11
    Mexico/demographic/age_distribution.csv: 152a1e104b6c025bb8cf3a3f36b7afc688f35129c8d694e7f39835a063677424
    Spain/contact_matrices/mistry_2021/contacts_matrix_community.csv: c16794fd050ec2c09421353f0cf61b845f837d78a591a02c8ddbb2727608eb0d
    Spain/contact_matrices/mistry_2021/contacts_matrix_home.csv: 2ee18b382d6b5afd01f4b20c4c438df8b62beefeeb239dfa7381ce746acf4c25
    Spain/contact_matrices/mistry_2021/contacts_matrix_school.csv: 54fbfd8e3aaacae13a5878a2ed121d32e057405ba67e430c2743eac6579deaaf
    Spain/contact_matrices/mistry_2021/contacts_matrix_work.csv: 4070f8525f66ee94b8648409a94346b11702aab66d35f78dca09f06a22a5e1e2
    Spain/contact_matrices/prem_2021/contacts_matrix_community.csv: 46ce980b73e7a34102da1e097fca257b42100d83720eedaf0f7b55689d9ed7d2
    Spain/contact_matrices/prem_2021/contacts_matrix_home.csv: e984563d1a3f3585ab1ae477632e5c6fcca5ca45aa7358ea97693cd6f7447506
    Spain/contact_matrices/prem_2021/contacts_matrix_school.csv: c5deac2c0539aac66ebc5ee2b052af256efa8a835449bbdce9867fed37aeefdc
    Spain/contact_matrices/prem_2021/contacts_matrix_work.csv: 4c97cea1fab8352fb6607a51b8b83f6395f7212edbe0aa5a0a3b0a88c899cf46
    Spain/demographic/age_distribution.csv: afd4305755117aac797260b4787e78b22ed54b1cc969e5b9d9cfbbde0f18c8d8
    United_Kingdom/contact_matrices/mistry_2021/contacts_matrix_community.csv: 617b5cfc3d4c09ab18548e8e1e3d9eaaddfe0b2ba5d0c334432768477dc12773
    United_Kingdom/contact_matrices/mistry_2021/contacts_matrix_home.csv: db14b5b131af39dc06c97c319ea4e22fb26e18abbc4eae0d8a5c6f622668e9f2
    United_Kingdom/contact_matrices/mistry_2021/contacts_matrix_school.csv: 65c1e1272d27ffa90d58e701bc8732227e2ae00d57c7845718eb9a4bf33b7093
    United_Kingdom/contact_matrices/mistry_2021/contacts_matrix_work.csv: 95049087c00a7b778806ab1cbe141e3aed8d7fd2bc75dda7fcd855f74736171d
    United_Kingdom/contact_matrices/prem_2021/contacts_matrix_community.csv: e0f04c3fb41c7ec74b92e0e5007d404dd6aa4c06a4fbe78a033d4485dd6a6988
    United_Kingdom/contact_matrices/prem_2021/contacts_matrix_home.csv: 99fb730b23ffbebbac218ad31e41ce3d2a52f6a1b377a64dcbb7c12228c786e8
    United_Kingdom/contact_matrices/prem_2021/contacts_matrix_school.csv: 7945e2c989f97819ab05735271dbaf111981d7433aa289f4e4cc6685ee93f0c3
    United_Kingdom/contact_matrices/prem_2021/contacts_matrix_work.csv: 1cf37ff035ec41af2206a58ff6383c90effe83edcb2783bc4120560ee806f219
    United_Kingdom/demographic/age_distribution.csv: f0b11a5068d8b31ff4debc3ea78ba5967f375e25777cb36092a9e12e2cb8d05f
    United_States/contact_matrices/mistry_2021/contacts_matrix_community.csv: c9a0fd91687307897d20033c94be1d31b0a8e07e6215f5bfe5bc79980b840626
    United_States/contact_matrices/mistry_2021/contacts_matrix_home.csv: a962990b2040b047bccccc530b77dbf1343e7f3ec76b1a03a5302bd0e0af9a3a
    United_States/contact_matrices/mistry_2021/contacts_matrix_school.csv: 9c6f831f3619efa819856184766ac50de803a5c3c6f5817809d7d2e72d68f28b
    United_States/contact_matrices/mistry_2021/contacts_matrix_work.csv: 0328582db466c041002f259daf98ea3ab668d69e1903fccb746cdd856636f88f
    United_States/contact_matrices/prem_2021/contacts_matrix_community.csv: db1a1fd42238ecbdb5b9cb6fa8f7349abdc28327602dbb1000c566a3328f40a3
    United_States/contact_matrices/prem_2021/contacts_matrix_home.csv: 20c4003d4b99b395904eaaf228c0cd6d8b5d0c11c356af3d903acb977fa1c591
    United_States/contact_matrices/prem_2021/contacts_matrix_school.csv: a46025a63a04f8705da9a1c08323b9b4a4c9016a609aa36a27b6aa0f5632b993
    United_States/contact_matrices/prem_2021/contacts_matrix_work.csv: 572c73f8e41f8482733f85e51fe3e8fe4363297d1fd42c6ea0931292009dddcc
    United_States/demographic/age_distribution.csv: a7db3a3cd57f06082c6bb3a4fc533c24a959a7e205445fa3ccd92c4932b25805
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
