"""The moving-window methods of de Menezes et al. (2020), for any steady case. None uses a later row."""
