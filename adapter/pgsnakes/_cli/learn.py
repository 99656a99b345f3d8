"""`pgsnakes learn`."""

from typing import Annotated

import typer

from pgsnakes._cli.options import Db
from pgsnakes._common.errors import UserError


def learn(
    layer: Annotated[str | None, typer.Argument(metavar="LAYER", help="A table of roads, named as in SQL.")] = None,
    survey: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Go back to the shipped model. Needs no layer.")] = False,
    db: Db = None,
) -> None:
    """Tune the model of roads on your own map and lidar, and keep it with the survey if it does better."""
    from pgsnakes._postgres.connection import connect
    from pgsnakes._runs import learning
    from snakecore.verbs.network.tuning import LEAST_KM

    if layer is None and not forget:
        raise UserError("learn needs a layer of roads", "Give its name, or --forget to go back to the shipped model.")
    with connect(db) as connection:
        if forget or layer is None:
            name, had_one = learning.forget(connection, survey)
            print(f"Survey {name} {'now uses' if had_one else 'already uses'} the shipped model.")
            return
        name, tuning = learning.learn_layer(connection, layer, survey)
        has_earlier = connection.execute("SELECT FROM snakes.road_models WHERE survey = %s", [name]).rowcount > 0
    kept = f"Survey {name} keeps {'the model that it had' if has_earlier else 'the shipped model'}."
    if not tuning.had_enough:
        print(f"Only {tuning.km + tuning.held_back_km:.1f} km of road could be placed with confidence.")
        print(f"Learning needs {LEAST_KM:g} km, spread over the land. {kept}")
        return
    print(f"Tuned on {tuning.km:.1f} km of road.")
    print(f"On the {tuning.held_back_km:.1f} km that were held back, the gain is {tuning.gain - 1:+.0%}.")
    print(f"Stored with survey {name}." if tuning.model else f"That is no clear gain. {kept}")
