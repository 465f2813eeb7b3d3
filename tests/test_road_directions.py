"""Tables of roads and nodes as exports of OpenStreetMap have them."""

import pytest
from builders import NOBODY, small_case

from cosim import InputError

RING = "a,b,1,{0}\nb,c,1,{0}\nc,a,1,{0}\n"


def spur(folder, columns, ring, cells):
    """The directions in which the road from c to d is driven."""
    text = f"from,to,km,{columns}\n{RING.format(ring)}c,d,1,{cells}\n"
    roads = small_case(folder, {}, roads=text, requests=NOBODY).system.roads
    pairs = {f"{roads.node[tail]}{roads.node[head]}" for tail, head in zip(roads.tail, roads.head, strict=True)}
    return sorted(pairs & {"cd", "dc"})


@pytest.mark.parametrize(
    ("columns", "ring", "cells", "driven"),
    [
        ("highway,oneway", "primary,no", "primary,-1", ["dc"]),
        ("highway,oneway", "primary,no", "primary,alternating", ["cd", "dc"]),
        ("highway,oneway", "primary,no", "primary,", ["cd", "dc"]),
        ("highway,oneway", "primary,no", "motorway,", ["cd"]),
        ("highway,oneway,junction", "primary,no,", "primary,,roundabout", ["cd"]),
        ("fclass,oneway", "primary,B", "primary,F", ["cd"]),
        ("fclass,oneway", "primary,B", "primary,T", ["dc"]),
        ("minutes,oneway", "1,F", "1,T", ["cd"]),
        ("minutes,road_type", "1,primary", "1,steps", []),
        ("minutes,two_way,one_way", "1,yes,no", "1,no,yes", ["cd"]),
        ("minutes,two_way,one_way", "1,yes,", "1,,no", ["cd", "dc"]),
        ("highway,two_way,one_way", "primary,yes,no", "steps,no,no", []),
    ],
)
def test_directions_and_classes(tmp_path, columns, ring, cells, driven):
    assert spur(tmp_path, columns, ring, cells) == driven


@pytest.mark.parametrize(("ring", "cells"), [("no", "yes,yes"), ("no", "no,no"), ("no", "yes,-1"), ("B", "yes,F")])
def test_directions_that_contradict_each_other_are_refused(tmp_path, ring, cells):
    with pytest.raises(InputError, match=r"line 5: two_way is .* contradict each other"):
        spur(tmp_path, "minutes,two_way,oneway", f"1,yes,{ring}", f"1,{cells}")


def test_nodes_as_well_known_text(tmp_path):
    nodes = "node,geometry\na,POINT (10 50)\nb,POINT (10.01 50)\nc,POINT (10.01 50.01)\n"
    roads = f"from,to,km,minutes\n{RING.format(2)}"
    case = small_case(tmp_path, {"roads.nodes": "n.csv"}, n=nodes, roads=roads, requests=NOBODY)
    assert case.system.position.tolist() == [[10, 50], [10.01, 50], [10.01, 50.01]]
