"""Classes with a storage of their own, rewritten as the ordinary R values that they stand for."""

import itertools

import numpy as np

from mqdi.rbridge._values.matrices import dense_matrix
from mqdi.rbridge._values.rvalue import (
    ATOMIC_TYPES,
    NA_INTEGER,
    NULL,
    RValue,
    character,
    data_frame,
    integer,
)
from mqdi.rbridge._values.surveys import SPSS_CLASSES, without_missing_codes
from mqdi.rbridge._values.times import zone_of_centre

SNP_PROBABILITY_STEPS = 21
DELAYED = ("DelayedArray", "DelayedMatrix")
LUBRIDATE_SLOTS = {"Period": ("year", "month", "day", "hour", "minute"), "Interval": ("start",)}


def recast(value: RValue) -> RValue:
    """Return the vector, matrix, list or data frame behind `value`, or else `value` itself."""
    classes = value.classes
    if not classes:
        return value
    if value.type == "S4":
        return _recast_s4(value)
    if "vctrs_rcrd" in classes:
        return data_frame(value.fields())
    if slots := [s for c in classes for s in LUBRIDATE_SLOTS.get(c, ()) if s in value.attributes]:
        fields = {slot: value.attributes[slot] for slot in slots}
        return data_frame(fields | {"second": RValue(value.type, value.data)})
    if SPSS_CLASSES & set(classes):
        return without_missing_codes(value)
    if value.type == "raw" and {"SnpMatrix", "XSnpMatrix"} & set(classes):
        return _dosages(value)
    if "bit" in classes:
        return _bits(value)
    if "bitwhich" in classes:
        return _positions_as_logicals(value)
    return value


def _recast_s4(value: RValue) -> RValue:
    if value.has_slots("listData", "nrows"):  # DFrame
        return _with_rows(value.slot("listData"), value.slot("rownames"), value.slot("nrows"))
    if value.has_slots("listData"):  # SimpleList
        return value.slot("listData")
    if value.has_slots("data", "varMetadata"):  # AnnotatedDataFrame
        return value.slot("data")
    if value.has_slots("values", "lengths", "metadata"):  # Rle
        return _runs(value)
    if value.has_slots("unlistData", "partitioning"):  # CharacterList and the like
        return _partitioned(value)
    if value.has_slots("seqnames", "ranges", "strand"):  # GRanges
        return _genomic_ranges(value)
    if value.classes[0] in DELAYED and set(value.attributes) == {"seed", "class"}:
        # It is data only if its seed is a matrix, and not a file or an operation still to be done.
        seed = recast(value.slot("seed"))
        return seed if seed.type in ATOMIC_TYPES or seed.has_slots("Dim") else value
    if value.has_slots("Data", "FinCenter") and "POSIXct" in value.slot("Data").classes:  # timeDate
        attributes = {"class": character("POSIXct"), "tzone": character(zone_of_centre(value))}
        return RValue(value.slot("Data").type, value.slot("Data").data, attributes)
    return dense_matrix(value) or value


def _with_rows(columns: RValue, row_names: RValue, n_rows: RValue) -> RValue:
    if row_names is NULL:
        row_names = integer(NA_INTEGER, -int(n_rows.data[0]))
    frame = columns.with_attribute("class", character("data.frame"))
    return frame.with_attribute("row.names", row_names)


def _runs(value: RValue) -> RValue:
    values, lengths = value.slot("values"), value.slot("lengths").data.astype(np.int64)
    if values.type not in ATOMIC_TYPES:
        return value
    return values.take(np.repeat(np.arange(len(values.data)), lengths))


def _partitioned(value: RValue) -> RValue:
    values, partition = recast(value.slot("unlistData")), value.slot("partitioning")
    if values.type not in ATOMIC_TYPES:
        return value
    ends = [0, *partition.slot("end").data.tolist()]
    if ends != sorted(ends) or ends[-1] != len(values.data):
        raise ValueError("a list whose parts and values disagree")
    items = [values.take(np.arange(*span)) for span in itertools.pairwise(ends)]
    return RValue("list", items).with_attribute("names", partition.slot("NAMES"))


def _genomic_ranges(value: RValue) -> RValue:
    """Return the columns of R's ``as.data.frame``."""
    ranges = value.slot("ranges")
    if not ranges.has_slots("start", "width"):
        return value
    start, width = ranges.slot("start"), ranges.slot("width")
    end = RValue("integer", start.data + (width.data - 1))
    place = {"seqnames": value.slot("seqnames"), "start": start, "end": end, "width": width}
    frame = data_frame(place | {"strand": value.slot("strand")})
    further = value.slot("elementMetadata").slot("listData")
    names = character(*frame.attributes["names"].data, *(further.labels("names") or []))
    columns = RValue("list", frame.data + (further.data or []), {"names": names})
    return _with_rows(columns, ranges.slot("NAMES"), integer(len(start.data)))


def _dosages(value: RValue) -> RValue:
    """Decode snpStats's genotypes, as R's ``as(x, "numeric")`` does.

    Code 0 is missing, and 1 to 3 are certain calls. The others run through a grid of the
    probabilities of one and of two copies of the second allele, without its three corners.
    """
    steps = SNP_PROBABILITY_STEPS
    grid = [(one, two) for one in range(steps) for two in range(min(steps, steps + 1 - one))]
    uncertain = [(one + 2 * two) / steps for one, two in grid[1:]]
    by_code = np.array([np.nan, 0, 1, 2, *uncertain, np.nan, np.nan])
    shape = {name: item for name, item in value.attributes.items() if name in ("dim", "dimnames")}
    return RValue("double", by_code[value.data], shape)


def _bits(value: RValue) -> RValue:
    """Unpack the package bit's 32 logicals to an integer."""
    length = value.attributes.get("n") or value.attributes["virtual"].attributes["Length"]
    bits = np.unpackbits(value.data.astype("<i4").view(np.uint8), bitorder="little")
    return RValue("logical", bits[: int(length.data[0])].astype(np.int32))


def _positions_as_logicals(value: RValue) -> RValue:
    """Read a bitwhich: one logical for all, the true positions, or the false ones negated."""
    length = int(value.attributes["maxindex"].data[0])
    if value.type == "logical":
        return RValue("logical", np.full(length, value.data.any(), np.int32))
    lists_the_false = bool((value.data < 0).any())
    logicals = np.full(length, lists_the_false, np.int32)
    logicals[np.abs(value.data) - 1] = not lists_the_false
    return RValue("logical", logicals)
