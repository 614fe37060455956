"""Stoichiometry, conservation laws and the graph of complexes."""
