"""Vector arithmetic, compiling, random draws, eigenvalues and roots. There is no epidemiology here."""
