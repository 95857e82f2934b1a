"""The tables that a rule chose, before any method was run on them. The README states the rule.

Nothing in loobench may be tuned on these.
"""

from loobench_rdatasets.catalogue import Source

_WOOLDRIDGE = "Wooldridge's textbook"
_BUDGET = "Food's share of the budget"
_MOSTLY_MISSING = (
    "exp_min_req",
    "school_req",
    "parent_sales",
    "parent_emp",
    "branch_sales",
    "branch_emp",
    "fed",
    "frac_black_emp_zip",
    "frac_white_emp_zip",
    "l_med_hh_inc_emp_zip",
    "frac_dropout_emp_zip",
    "frac_colp_emp_zip",
    "l_inc_emp_zip",
    "ownership",
)

REGRESSION_BY_RULE = (
    Source("college-distance", "AER", "CollegeDistance", "education", "Years of education (Rouse 1995)"),
    Source("cps-1985", "AER", "CPS1985", "wage", "Hourly wages (Berndt 1991)"),
    Source(
        "citations",
        "AER",
        "EquationCitations",
        "cites",
        "Citations of papers in biology (Fawcett and Higginson 2012)",
        ("authors", "selfcites", "othercites", "theocites", "nontheocites"),
    ),
    Source("vocabulary", "carData", "GSSvocab", "vocab", "Scores in a test of words (General Social Survey)"),
    Source("professors", "carData", "Salaries", "salary", "Professors' salaries (Fox and Weisberg 2019)"),
    Source("mice", "dslabs", "mice_weights", "body_weight", "Weights of mice on two diets (Gatti and others 2017)"),
    Source("food-spain", "Ecdat", "BudgetFood", "wfood", f"{_BUDGET} in Spain (Delgado and Mora 1998)"),
    Source(
        "food-italy",
        "Ecdat",
        "BudgetItaly",
        "wfood",
        f"{_BUDGET} in Italy (Bollino, Perali and Rossi 2000)",
        ("whouse", "wmisc"),
    ),
    Source(
        "food-uk",
        "Ecdat",
        "BudgetUK",
        "wfood",
        f"{_BUDGET} in Britain (Blundell, Duncan and Pendakur 1998)",
        ("wfuel", "wcloth", "walc", "wtrans", "wother"),
    ),
    Source(
        "card-balance",
        "ISLR",
        "Credit",
        "Balance",
        "Simulated credit card debts (James, Witten, Hastie and Tibshirani 2013)",
        ("ID",),
        simulated=True,
    ),
    Source("ames", "modeldata", "ames", "Sale_Price", "Home prices (De Cock 2011)", ("Mas_Vnr_Type", "Misc_Feature")),
    Source(
        "check-times",
        "modeldata",
        "check_times",
        "check_time",
        "Times to check R packages (CRAN)",
        ("package", "status"),
    ),
    Source(
        "hotel",
        "modeldata",
        "hotel_rates",
        "avg_price_per_room",
        "Room rates (Antonio, de Almeida and Nunes 2019)",
        ("country", "agent", "company", "arrival_date"),
    ),
    Source(
        "gestation",
        "mosaicData",
        "Gestation",
        "wt",
        "Birth weights (Child Health and Development Studies, through Nolan and Speed 2001)",
        ("id", "date", "dht", "dwt"),
    ),
    Source(
        "incomes",
        "openintro",
        "acs12",
        "income",
        "Incomes (American Community Survey 2012)",
        ("hrs_work", "time_to_work"),
    ),
    Source("births-2014", "openintro", "births14", "weight", "Birth weights (US CDC, 2014)", ("lowbirthweight",)),
    Source(
        "game-pay",
        "openintro",
        "blizzard_salary",
        "current_salary",
        "Pay by the year or the hour (Blizzard's employees, through OpenIntro)",
        ("timestamp", "current_title", "other_info", "performance_rating"),
    ),
    Source(
        "apples", "wooldridge", "apple", "ecolbs", f"Demand for eco-labelled apples ({_WOOLDRIDGE})", ("id", "date")
    ),
    Source("exams", "wooldridge", "attend", "stndfnl", f"Scores in a final exam ({_WOOLDRIDGE})", ("final",)),
    Source("looks", "wooldridge", "beauty", "wage", "Hourly wages (Hamermesh and Biddle 1994)", ("lwage",)),
)

CLASSIFICATION_BY_RULE = (
    Source(
        "cards", "AER", "CreditCard", "card", "Applications for cards (Greene 2003)", ("share", "expenditure"), "yes"
    ),
    Source("school-track", "AER", "GSOEP9402", "school", "School tracks (Winkelmann and Boes 2009)", (), "Gymnasium"),
    Source(
        "arrests", "carData", "Arrests", "released", "Releases after arrest (Toronto Star, through Friendly)", (), "Yes"
    ),
    Source("votes", "carData", "BEPS", "vote", "Votes (British Election Panel Study)", (), "Labour"),
    Source("benefits", "Ecdat", "Benefits", "ui", "Claims to unemployment benefit (McCall 1995)", (), "yes"),
    Source("car-choice", "Ecdat", "Car", "choice", "Stated choices among six cars (McFadden and Train 2000)"),
    Source("caravans", "ISLR", "Caravan", "Purchase", "Buyers of insurance (van der Putten and van Someren 2000)"),
    Source(
        "biopsies", "MASS", "biopsy", "class", "Breast tumours (Wolberg and Mangasarian 1990)", ("ID",), "malignant"
    ),
    Source("pima", "MASS", "Pima.te", "type", "Diabetes (Smith and others 1988)", (), "Yes"),
    Source(
        "alzheimers", "modeldata", "ad_data", "Class", "Impairment (Craig-Schapiro and others 2011)", (), "Impaired"
    ),
    Source("loans", "modeldata", "lending_club", "Class", "Bad loans (Lending Club, 2016)"),
    Source("spam", "openintro", "email", "spam", "Spam in one account (David Diez, 2012)", ("time",)),
    Source(
        "callbacks",
        "openintro",
        "labor_market_discrimination",
        "call",
        "Answers to job applications (Bertrand and Mullainathan 2004)",
        ("ad_id", *_MOSTLY_MISSING),
    ),
    Source("work-status", "wooldridge", "alcohol", "status", "Men's work (Terza 2002)", ("inwf", "employ")),
    Source("donors", "wooldridge", "charity", "respond", "Answers to an appeal (Franses and Paap 2001)", ("gift",)),
)
