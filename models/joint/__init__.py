"""The joint model: cases, deaths, serosurveys and all-cause deaths in one posterior."""
