"""AVHRR level 1b, through Satpy and pygac. They take whole files, so each block of records is made a small one."""
