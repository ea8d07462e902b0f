"""The age-period-cohort family: CBD, APC, Renshaw-Haberman, M6, M7, M8 and Plat."""
