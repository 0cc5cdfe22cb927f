"""The works that a methods paragraph may cite."""

_JASA = "Journal of the American Statistical Association"
_JRSS = "Journal of the Royal Statistical Society, Series B"
_WORKS = {
    "Aalen and Johansen, 1978": "Aalen OO, Johansen S (1978). An empirical transition matrix for "
    "non-homogeneous Markov chains based on censored observations. Scandinavian Journal of "
    "Statistics 5, 141-150.",
    "Akaike, 1973": "Akaike H (1973). Information theory and an extension of the maximum "
    "likelihood principle. 2nd International Symposium on Information Theory, 267-281.",
    "Belloni et al., 2014": "Belloni A, Chernozhukov V, Hansen C (2014). Inference on treatment "
    "effects after selection among high-dimensional controls. Review of Economic Studies 81, "
    "608-650.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    f"discovery rate: a practical and powerful approach to multiple testing. {_JRSS} 57, 289-300.",
    "Breslow and Day, 1980": "Breslow NE, Day NE (1980). Statistical Methods in Cancer Research, "
    "volume 1: The Analysis of Case-Control Studies. IARC.",
    "Chen and Chen, 2008": "Chen J, Chen Z (2008). Extended Bayesian information criteria for "
    "model selection with large model spaces. Biometrika 95, 759-771.",
    "Chen and Khalili, 2008": "Chen J, Khalili A (2008). Order selection in finite mixture models "
    f"with a nonsmooth penalty. {_JASA} 103, 1674-1683.",
    "Cox, 1972": f"Cox DR (1972). Regression models and life-tables. {_JRSS} 34, 187-220.",
    "Craven and Wahba, 1979": "Craven P, Wahba G (1979). Smoothing noisy data with spline "
    "functions. Numerische Mathematik 31, 377-403.",
    "Delattre et al., 2014": "Delattre M, Lavielle M, Poursat M-A (2014). A note on BIC in "
    "mixed-effects models. Electronic Journal of Statistics 8, 456-475.",
    "Dempster et al., 1977": "Dempster AP, Laird NM, Rubin DB (1977). Maximum likelihood from "
    f"incomplete data via the EM algorithm. {_JRSS} 39, 1-38.",
    "Efron, 1977": "Efron B (1977). The efficiency of Cox's likelihood function for censored data. "
    f"{_JASA} 72, 557-565.",
    "Fan and Li, 2001": "Fan J, Li R (2001). Variable selection via nonconcave penalized "
    f"likelihood and its oracle properties. {_JASA} 96, 1348-1360.",
    "Fan and Lv, 2008": "Fan J, Lv J (2008). Sure independence screening for ultrahigh "
    f"dimensional feature space. {_JRSS} 70, 849-911.",
    "Fan et al., 2009": "Fan J, Samworth R, Wu Y (2009). Ultrahigh dimensional feature selection: "
    "beyond the linear model. Journal of Machine Learning Research 10.",
    "Friedman et al., 2008": "Friedman J, Hastie T, Tibshirani R (2008). Sparse inverse "
    "covariance estimation with the graphical lasso. Biostatistics 9, 432-441.",
    "Furnival and Wilson, 1974": "Furnival GM, Wilson RW (1974). Regressions by leaps and bounds. "
    "Technometrics 16, 499-511.",
    "Garcia et al., 2010": "Garcia RI, Ibrahim JG, Zhu H (2010). Variable selection for "
    "regression models with missing data. Statistica Sinica 20, 149-165.",
    "George and McCulloch, 1997": "George EI, McCulloch RE (1997). Approaches for Bayesian "
    "variable selection. Statistica Sinica 7, 339-373.",
    "Grambsch and Therneau, 1994": "Grambsch PM, Therneau TM (1994). Proportional hazards tests "
    "and diagnostics based on weighted residuals. Biometrika 81, 515-526.",
    "Graubard and Korn, 1999": "Graubard BI, Korn EL (1999). Predictive margins with survey data. "
    "Biometrics 55, 652-659.",
    "Harrell, 2015": "Harrell FE (2015). Regression Modeling Strategies, 2nd edition. Springer.",
    "Hoff, 2007": "Hoff PD (2007). Extending the rank likelihood for semiparametric copula "
    "estimation. Annals of Applied Statistics 1, 265-283.",
    "Ibrahim et al., 2008": "Ibrahim JG, Zhu H, Tang N (2008). Model selection criteria for "
    f"missing-data problems using the EM algorithm. {_JASA} 103, 1648-1658.",
    "Kolar and Xing, 2012": "Kolar M, Xing EP (2012). Consistent covariance selection from data "
    "with missing values. 29th International Conference on Machine Learning.",
    "Liu et al., 2009": "Liu H, Lafferty J, Wasserman L (2009). The nonparanormal: semiparametric "
    "estimation of high dimensional undirected graphs. Journal of Machine Learning Research 10, "
    "2295-2328.",
    "Liu et al., 2018": "Liu K, Markovic J, Tibshirani R (2018). More powerful post-selection "
    "inference, with application to the lasso. arXiv:1801.09037.",
    "Louis, 1982": "Louis TA (1982). Finding the observed information matrix when using the EM "
    f"algorithm. {_JRSS} 44, 226-233.",
    "Meinshausen et al., 2009": "Meinshausen N, Meier L, Bühlmann P (2009). P-values for "
    f"high-dimensional regression. {_JASA} 104, 1671-1681.",
    "Rubin, 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Schwarz, 1978": "Schwarz G (1978). Estimating the dimension of a model. Annals of Statistics "
    "6, 461-464.",
    "Shi, 2012": "Shi F (2012). Model Selection in Multivariate Analysis with Missing Data. PhD "
    "thesis, University of Illinois at Chicago.",
    "Smyth, 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, article 3.",
    "Städler and Bühlmann, 2012": "Städler N, Bühlmann P (2012). Missing values: sparse inverse "
    "covariance estimation and an extension to sparse regression. Statistics and Computing 22, "
    "219-235.",
    "Tibshirani, 1996": "Tibshirani R (1996). Regression shrinkage and selection via the lasso. "
    f"{_JRSS} 58, 267-288.",
    "Vickers and Elkin, 2006": "Vickers AJ, Elkin EB (2006). Decision curve analysis: a novel "
    "method for evaluating prediction models. Medical Decision Making 26, 565-574.",
    "Wang, 2009": "Wang H (2009). Forward regression for ultra-high dimensional variable "
    f"screening. {_JASA} 104, 1512-1524.",
    "White, 1982": "White H (1982). Maximum likelihood estimation of misspecified models. "
    "Econometrica 50, 1-25.",
    "Xu, 2012": "Xu C (2012). Applications of Penalized Likelihood Methods for Feature Selection "
    "in Statistical Modeling. PhD thesis, University of British Columbia.",
    "Xu et al., 2021": "Xu P-F, Shang L-X, Tang M-L, Shan N, Tian G (2021). A generalized EMS "
    "algorithm for model selection with incomplete data. arXiv:2106.10983.",
    "Yang et al., 2005": "Yang X, Belin T, Boscardin W (2005). Imputation and variable selection "
    "in linear regression models with missing covariates. Biometrics 61, 498-506.",
    "Zhang, 2010": "Zhang C-H (2010). Nearly unbiased variable selection under minimax concave "
    "penalty. Annals of Statistics 38, 894-942.",
    "Zhao et al., 2018": "Zhao J, Yang Y, Ning Y (2018). Penalized pairwise pseudo likelihood for "
    "variable selection with nonignorable missing data. Statistica Sinica 28. arXiv:1703.06379.",
    "Zou, 2006": f"Zou H (2006). The adaptive lasso and its oracle properties. {_JASA} 101, "
    "1418-1429.",
}


def cited_in(text: str) -> list[str]:
    """The full references of the works that a text cites, by author."""
    return [reference for citation, reference in _WORKS.items() if citation in text]
