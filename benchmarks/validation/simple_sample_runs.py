"""The runs of docs/validation.md, whose samples are all simple random ones."""

from benchmarks.validation.runs import POPULATION_INPUTS, inputs, simulations

MODELS = "direct,eblup,seblup,npeblup,gweblup,mq,spatial-mq,spline-mq,mqgwr,mqgwr-li"
LAKE_MODELS = "eblup,seblup,gweblup,mq,mqgwr,mqgwr-li"
MQGWR = {
    "mqgwr-stationary": "Stationary, Gaussian",
    "mqgwr-nonstationary": "Non-stationary, Gaussian",
    "mqgwr-stationary-chi2": "Stationary, χ²",
    "mqgwr-nonstationary-chi2": "Non-stationary, χ²",
}
GW = {"gw-stationary": "Stationary", "gw-nonstationary": "Non-stationary"}
SPLINE = {"spline-linear": "Linear", "spline-cycle": "Cycle", "spline-jump": "Jump"}
SAR = {f"sar{rho:+}": f"ρ = {rho}".replace("-", "−") for rho in (0.75, 0.5, 0.25, -0.25, -0.5, -0.75)}
OWN = {"seblup-model": "seblup", "npeblup-model": "npeblup"} | dict.fromkeys([*list(MQGWR)[:2], *GW], "gweblup")
PUBLISHED = "mqgwr:mse=published,mqgwr-li:mse=published"
GW_MODELS = "eblup:mse=published,eblup:mse=conditional,gweblup:mse=published,gweblup:mse=conditional"

_REPLICATES = "--replicates 50"
_SIZES = f"--per-area 10 --skip-every 5 {_REPLICATES}"


def _mqgwr_command(design: str) -> str:
    models = f"{MODELS},{PUBLISHED}"
    if design in OWN:
        models += ",gweblup:mse=published"
    return f"--design {design} --model {models}"


COMMANDS = {
    **{name: _mqgwr_command(name) for name in MQGWR},
    **{name: f"--design {name} --model {GW_MODELS},gweblup" for name in GW},
    **{name: f"--design {name} --mse published" for name in (*SPLINE, *SAR)},
    **{
        name: f"--design {name} --model {model}:mse=published,{model}"
        for name, model in OWN.items()
        if name.endswith("-model")
    },
    **{name: f"{flags} {_SIZES} --model {MODELS}" for name, flags in POPULATION_INPUTS.items()},
    "king-county-survey": f"{POPULATION_INPUTS['king-county']} --sample king_county_houses/sample.csv "
    f"{_REPLICATES} --model eblup,mqgwr",
    "us-lakes": f"{inputs('us_lakes_anc', 'anc ~ elevation', 5070)} {_SIZES} --model {LAKE_MODELS}",
    "new-england": f"{inputs('new_england_lakes', 'anc ~ elevation', 5070, survey=True)} --at-least 5 "
    f"{_REPLICATES} --model {LAKE_MODELS}",
}
RUNS = simulations(COMMANDS)
