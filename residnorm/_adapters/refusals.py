"""These texts say why a fit is refused, and what to do. Code in backticks runs as it stands."""

_INSTRUMENTS = (
    "instrumental-variable residuals are not least-squares residuals, so their null distribution "
    "is unknown. In a large sample with strong instruments, test them as a sample: "
)
_SAME_TERMS = "Fit the same terms by least squares, and diagnose that"

UNKNOWN = (
    "residnorm does not know the null distribution of its residuals. If they should be "
    "independent and normal, pass them as a sample for a rough check"
)
NOT_REPRODUCED = (
    "its residuals are not those of least squares on its own data, so it has not converged or was "
    "changed after the fit. Pass its formula and data= to diagnose, with absorb= for any effects"
)

_BY_LEAST_SQUARES = (
    " does not assume normal errors, and its residuals are not least-squares residuals, so their "
    "null distribution is unknown. To check the errors, fit the same terms by least squares: "
    "`residnorm.diagnose(sm.OLS(fit.model.endog, fit.model.exog).fit())`"
)
QUANTILE = "quantile regression" + _BY_LEAST_SQUARES
RLM = "robust regression" + _BY_LEAST_SQUARES
PLAIN_FIT = (
    "its residuals are not least-squares residuals, so their null distribution is unknown. To "
    "check the errors, diagnose the plain fit: `residnorm.diagnose(fit.model.fit())`"
)
NOT_LEAST_SQUARES = (
    "its residuals are not least-squares residuals, so their null distribution is unknown. "
    "To check the errors, fit the same terms by ordinary least squares and diagnose that"
)
PENALIZED = "it is penalized, so " + NOT_LEAST_SQUARES
PENALIZED_GLM = (
    "it is penalized, so its residuals have no known null. Diagnose the unpenalized fit()"
)
REGULARIZED = f"it is penalized, so {PLAIN_FIT}. For predictions of new rows, use predicted="
STATSMODELS_IV = (
    _INSTRUMENTS + "`residnorm.diagnose(fit.resid)`. Or diagnose the reduced form: "
    "`residnorm.diagnose(sm.OLS(fit.model.endog, fit.model.instrument).fit())`"
)
_EACH_RESPONSE = (
    "it has several responses. Test each on their one design: "
    "`pd.DataFrame({}).normality.summary(design={})`"
)
WHITENED_RESPONSES = _EACH_RESPONSE.format("fit.model.wendog", "fit.model.wexog")
MULTIVARIATE = _EACH_RESPONSE.format("fit.model.endog", "fit.model.exog")
MANOVA = _EACH_RESPONSE.format("fit.endog", "fit.exog")
MANOVA_TESTS = (
    "it has several responses, and keeps no data. Test each on their one design, with "
    "df.normality.summary(columns, design=manova.exog)"
)
VECTOR_AUTOREGRESSION = _EACH_RESPONSE.format("fit.resid", "fit.endog_lagged")

LINEARMODELS_IV = (
    _INSTRUMENTS + "`residnorm.diagnose(fit.wresids)`. Or fit and diagnose the reduced form, the "
    "response on the exogenous regressors and the instruments"
)
FAMA_MACBETH = (
    "it averages a regression for each period, so its residuals are not least-squares residuals. "
    "Diagnose the pooled fit: `residnorm.diagnose(PooledOLS(fit.model.dependent, fit.model.exog, "
    "weights=fit.model.weights).fit())`"
)
SYSTEM = (
    "it has several responses. Fit and diagnose each equation alone, or in a large sample test "
    "one column of its residuals: `residnorm.diagnose(fit.resids.iloc[:, 0])`"
)

FIXEST_MULTI = "it holds several models. Pass one of them: `residnorm.diagnose(fit.to_list()[0])`"
FIXEST_IV = (
    _INSTRUMENTS + "`residnorm.diagnose(fit.resid())`. That ignores any fixed effects, which "
    "matter in a short panel: there, diagnose the reduced form, feols on the instruments"
)
FIXEST_POISSON = (
    "the null distribution of its residuals under absorbed effects is unknown. Fit statsmodels' "
    "Poisson with C() for each effect, and diagnose that"
)
FIXEST_BINARY = (
    "a binary response has no shape to test. To check its mean, fit statsmodels' {} with C() for "
    "each effect, and diagnose that"
)
FIXEST_GAUSSIAN = (
    "it was fitted by iteration. The same formula in feols gives the same fit: pass that"
)
FIXEST_QUANTILE = f"quantile regression does not assume normal errors. {_SAME_TERMS}"
FIXEST_COMPRESSED = "it kept only sums of its rows. Refit without use_compression=True"
FIXEST_TWO_STAGE = (
    "its response is the residual of a first stage. "
    "Diagnose that stage: feols on the untreated rows"
)
FIXEST_FREQUENCIES = (
    "its frequency weights {}. If they are inverse variances, refit with weights_type='aweights'"
)
