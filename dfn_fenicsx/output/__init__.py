"""Result files, pictures, and fields for ParaView."""

from dfn_fenicsx.output.fit_files import write_fit
from dfn_fenicsx.output.result_files import write_result

__all__ = ["write_fit", "write_result"]
