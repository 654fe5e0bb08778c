"""The standard leads, and their codes in ISO/IEEE 11073, whose names begin with MDC."""

#: A lead's code is its number plus one of these bases: MDC_ECG_LEAD and MDC_ECG_ELEC_POTL.
LEAD_CODE, POTENTIAL_CODE = 131072, 131328
LEAD_NUMBERS = {"I": 1, "II": 2, "III": 61, "aVR": 62, "aVL": 63, "aVF": 64}
LEAD_NUMBERS |= {f"V{number}": 2 + number for number in range(1, 7)}
#: The leads in their usual order, by which some formats number them.
TWELVE_LEADS = tuple(LEAD_NUMBERS)
