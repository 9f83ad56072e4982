"""Aranda-Cetraro, Pérez-Zúñiga, Rivas-Pérez and Sotomayor-Moriano (2023): three laws and their two rivals."""
