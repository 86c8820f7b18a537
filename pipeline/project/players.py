"""What each player expects of a warp and its masks. No file says so, and they disagree.

Read from the sources of Unreal 5's DisplayClusterWarp module and its shaders, VESA's reference
library, SGCT and PyMPCDI. None of them has opened our files.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    first_row: str = "top"  # of a PFM
    v: str = "up"
    linear_beta: bool = True  # or else it has alpha's gamma
    sgct_mpcdi: bool = False  # version 2.0, and offsets in place of u and v in profile 3d
    reads: tuple[str, ...] = ()  # of our exports

    def stated(self) -> str:
        """For an attribute of our own in MPCDI, which other readers pass over."""
        return f"first_row={self.first_row} v={self.v} offsets={int(self.sgct_mpcdi)}"

    def suits(self, player: "Conventions", form: str) -> bool:
        has_beta = form.startswith("mpcdi") or form == "png"
        has_warp = form not in ("png", "bourke")
        # PyMPCDI goes by the gamma that the file states, and SGCT takes no beta.
        any_beta = player in (PLAYERS["pympcdi"], PLAYERS["sgct"]) or not has_beta
        return (
            form in player.reads
            and (self.first_row == player.first_row or not has_warp)
            and (self.v == player.v or not has_warp or form in ("mpcdi-a3", "pfm-3d"))
            and (self.linear_beta == player.linear_beta or any_beta)
            and (self.sgct_mpcdi == player.sgct_mpcdi or not form.startswith("mpcdi"))
        )


PLAYERS = {
    "ndisplay": Conventions(
        "bottom", linear_beta=False, reads=("mpcdi-a3", "mpcdi-2d", "pfm", "pfm-3d", "png")
    ),
    "vesa": Conventions(
        "bottom", reads=("mpcdi-a3", "mpcdi-3d", "mpcdi-2d", "pfm", "pfm-3d", "png")
    ),
    "sgct": Conventions(sgct_mpcdi=True, reads=("bourke", "pfm", "png", "mpcdi-3d")),
    "pympcdi": Conventions(v="down", linear_beta=False, reads=("mpcdi-2d",)),
}


def suited_players(conventions: Conventions, form: str) -> list[str]:
    return [name for name, player in PLAYERS.items() if conventions.suits(player, form)]
