"""The tables that describe a regression's rows and check its fit, which only a report needs."""
