"""Opening a lazy table: its labels, damaged files, sample IDs and alleles."""

import sys

import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mqdi
from tests.tables.studies import draw, write_plink

GENOTYPES, COVARIATES, Y = draw(p=260)
FEW = ["rs3", "rs100", "rs250"]


@pytest.fixture
def path(tmp_path):
    return write_plink(tmp_path / "study.v1.bed", GENOTYPES)


def slopes(X, y, **data):
    return mqdi.MultiQuantileRegressor(0, quantiles=0.43).fit(X, y, **data).coef_


def test_labels_and_values(path):
    for source in (path, str(path).removesuffix(".bed")):
        table = mqdi.LazyTable(source)
        assert table.shape == (150, 260)
        assert table.index.tolist() == GENOTYPES.index.tolist()
        assert table.variants.loc["rs259"].tolist() == ["12", 2591, "A", "G"]
        assert_array_equal(table.to_frame(), GENOTYPES)
    assert repr(table) == "<LazyTable of 150 samples by 260 variants>"


def test_rows_and_columns_are_picked_and_ordered(path):
    expected = GENOTYPES.iloc[[9, 2, 30]]
    for rows in (["s009", "s002", "s030"], [9, 2, 30], expected.index):
        assert_array_equal(mqdi.LazyTable(path, rows=rows).to_frame(), expected)
    table = mqdi.LazyTable(path, covariates=COVARIATES)
    is_old = COVARIATES["age"] > 60
    part = table[is_old[::-1], table.variants["chromosome"] == "2"]
    assert_array_equal(part.to_frame(), COVARIATES.join(GENOTYPES.iloc[:, 22:44])[is_old])
    for keywords, error, message in [
        ({"rows": ["s009", "nobody"]}, ValueError, "not in the table: 'nobody'"),
        ({"rows": [150]}, IndexError, "pass them as text"),
        ({"rows": [True, False]}, ValueError, "mask of length 2"),
        ({"columns": FEW}, ValueError, r"table\[:, chosen\]"),
        ({"covariates": GENOTYPES[["rs1"]]}, ValueError, "repeated column names: 'rs1'"),
        ({"covariates": COVARIATES.assign(sex="m")}, ValueError, "Covariate 'sex' holds text"),
    ]:
        with pytest.raises(error, match=message):
            mqdi.LazyTable(path, **keywords)


def test_a_mask_with_labels_picks_the_columns_that_it_names(path):
    table = mqdi.LazyTable(path)
    is_wanted = pd.Series(table.columns.isin(FEW), table.columns)
    for mask in (is_wanted[::-1], is_wanted[2:], is_wanted.reset_index(drop=True)[::-1]):
        assert table[:, mask].columns.tolist() == FEW
        assert_array_equal(table.to_frame(mask), GENOTYPES[FEW])
    with pytest.raises(KeyError, match="no column 'other'"):
        table[:, is_wanted.rename({"rs3": "other"})]


def test_cohorts_in_a_list_are_matched_with_their_responses_by_id(path):
    table = mqdi.LazyTable(path)[:, FEW]
    expected = slopes(GENOTYPES[FEW], Y)[0]
    assert_allclose(slopes([table, table[::-1]], [Y[::-1], Y]), [expected, expected], atol=1e-9)


def test_variants_without_an_id_of_their_own_are_named_by_place(tmp_path):
    names, places = [".", "rs1", "rs1", "rs2", "."], [5, 6, 7, 8, 5]
    fields = {"sid": names, "bp_position": places, "chromosome": "11111"}
    table = mqdi.LazyTable(write_plink(tmp_path / "a.bed", GENOTYPES.iloc[:, :5], **fields))
    assert table.columns.tolist() == ["1:5:A:G", "1:6:A:G", "1:7:A:G", "rs2", "1:5:A:G:2"]


def without_lines(count):
    return lambda content: b"".join(content.splitlines(keepends=True)[:-count])


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda content: content[:-1], "It is truncated"),
        (".bed", lambda content: b"", "does not start as"),
        (".bed", lambda content: b"\x6c\x1b\x00" + content[3:], "sample-major"),
        (".bim", without_lines(1), "259 variants.*One of those is truncated"),
        (".bim", lambda content: content[:-9], r"\.bim is truncated or malformed"),
        (".bim", lambda content: b"", "is empty"),
        (".fam", without_lines(8), "142 samples"),
        (".fam", without_lines(1), "more samples than the 149"),
        (".fam", lambda content: content + b"0 extra 0 0 0 0\n", "fewer samples than the 151"),
    ],
)
def test_damaged_plink_files_are_refused_when_opened(path, suffix, damage, message):
    file = path.with_suffix(suffix)
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(ValueError, match=message):
        mqdi.LazyTable(path)


def test_a_bim_file_may_be_separated_by_spaces(path):
    file = path.with_suffix(".bim")
    file.write_text(file.read_text().replace("\t", " "))
    assert mqdi.LazyTable(path).variants.loc["rs259"].tolist() == ["12", 2591, "A", "G"]


def test_a_file_that_shrinks_after_it_was_opened_is_an_error(path):
    table = mqdi.LazyTable(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(OSError, match="shorter"):
        mqdi.screen(table, Y)


def test_other_sources_that_cannot_be_used(path, tmp_path):
    np.save(tmp_path / "cut.npy", GENOTYPES)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-8])
    np.save(tmp_path / "cube.npy", np.zeros((2, 2, 2)))
    zarr.save_group(str(tmp_path / "group.zarr"), dosage=np.zeros((2, 2)))
    path.with_suffix(".fam").unlink()
    for source, error, message in [
        (path, FileNotFoundError, r"companion .*study.v1.fam"),
        (tmp_path / "absent", FileNotFoundError, "no file"),
        (tmp_path / "cut.npy", ValueError, "truncated"),
        (tmp_path / "cube.npy", ValueError, r"shape \(2, 2, 2\)"),
        (tmp_path / "group.zarr", ValueError, "group of Zarr arrays: 'dosage'"),
        (path.with_suffix(".bim"), ValueError, "make-bed"),
        (GENOTYPES, TypeError, "in memory already"),
    ]:
        with pytest.raises(error, match=message):
            mqdi.LazyTable(source)


def test_a_zarr_store_that_lacks_chunks_gets_a_warning(tmp_path):
    store = zarr.open_array(str(tmp_path / "a.zarr"), mode="w", shape=(9, 8), chunks=(9, 2))
    store[:, :6] = 1.0
    with pytest.warns(UserWarning, match="only 3 of its 4 chunks"):
        mqdi.LazyTable(tmp_path / "a.zarr")


def test_a_missing_extra_names_its_command(path, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    monkeypatch.setitem(sys.modules, "zarr", None)
    for source, extra in [(path, "plink"), (tmp_path, "zarr")]:
        with pytest.raises(ImportError, match=rf"pip install 'mqdi\[{extra}\]'"):
            mqdi.LazyTable(source)


def test_samples_are_matched_by_id(path):
    table, weights = mqdi.LazyTable(path)[:, FEW], pd.Series(np.arange(150) % 3 + 1, Y.index)
    expected = slopes(GENOTYPES[FEW], Y, sample_weight=weights)
    shuffled = Y.sample(frac=1, random_state=0)
    assert_allclose(slopes(table, shuffled, sample_weight=weights[::-1]), expected)
    assert_allclose(slopes(table, Y.to_numpy(), sample_weight=weights), expected)
    assert_allclose(slopes({"a": table}, {"a": shuffled}, sample_weight={"a": weights}), expected)
    with pytest.raises(ValueError, match="sample_weight needs IDs too"):
        slopes(table, shuffled, sample_weight=weights.to_numpy())
    partial = pd.concat([shuffled.drop(["s004", "s100"]), pd.Series({"stranger": 1.0})])
    with pytest.warns(UserWarning, match="148 samples.* 2 of the table's.*'s004'.* 1 row of y"):
        found = slopes(table, partial)
    assert_allclose(found, slopes(*(each.drop(["s004", "s100"]) for each in (GENOTYPES[FEW], Y))))
    for labels, message in [
        (Y.index.str.upper(), "No sample ID of y"),
        (Y.index.str[:3], "repeats the sample IDs"),
        (np.arange(150) + 1, "IDs or old row numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            slopes(table, Y.set_axis(labels))


def test_numeric_ids_and_ids_that_repeat_between_families(tmp_path):
    expected, numbers = slopes(GENOTYPES[FEW], Y), pd.Index(np.arange(150)[::-1], name="IID")
    table = mqdi.LazyTable(write_plink(tmp_path / "a.bed", GENOTYPES[FEW], iid=map(str, numbers)))
    assert_allclose(slopes(table, Y.set_axis(numbers).sort_index()), expected)
    padded = write_plink(tmp_path / "b.bed", GENOTYPES[FEW], iid=map("{:03}".format, numbers))
    with pytest.raises(ValueError, match="leading zeros"):
        slopes(mqdi.LazyTable(padded), Y.set_axis(numbers))
    pairs = pd.MultiIndex.from_product([[f"f{k}" for k in range(75)], ["mother", "child"]])
    fields = {"fid": pairs.get_level_values(0), "iid": pairs.get_level_values(1)}
    table = mqdi.LazyTable(write_plink(tmp_path / "c.bed", GENOTYPES[FEW], **fields))
    assert_allclose(slopes(table, Y.set_axis(pairs)[::-1]), expected)
    with pytest.raises(ValueError, match="both FID and IID"):
        slopes(table, Y)


def test_covariates_are_matched_coded_and_always_in_the_model(path):
    covariates = COVARIATES.assign(site=pd.Categorical([*"bca"] * 50))
    with pytest.warns(UserWarning, match="1 of the table's 150 samples.*'s000'"):
        table = mqdi.LazyTable(path, covariates=covariates[:0:-1])
    model = mqdi.MultiQuantileRegressor(10).fit(table, Y[1:])
    assert model.selected_ == ["age", "pc", "site[b]", "site[c]"]
    coded = pd.get_dummies(covariates, drop_first=True)[1:]
    assert_allclose(
        model.predict(table), mqdi.MultiQuantileRegressor(0).fit(coded, Y[1:]).predict(coded)
    )
    is_c = (table.covariates["site"] == "c").to_numpy()
    assert_allclose(model.predict(table[is_c]), model.predict(table)[is_c])
    renamed = covariates.assign(site=pd.Categorical([*"bcA"] * 50))
    with pytest.raises(ValueError, match="never saw: 'A'"):
        model.predict(mqdi.LazyTable(path, covariates=renamed))


def test_cohorts_are_matched_by_variant_and_allele(path, tmp_path):
    other, _, y = draw(1, p=260)
    is_swapped = np.arange(260) % 3 == 0
    stored = other.where(np.tile(~is_swapped, (150, 1)), 2 - other).iloc[:, ::-1]
    first, second = np.where(is_swapped, "G", "A")[::-1], np.where(is_swapped, "A", "G")[::-1]
    second[1] = "0"  # PLINK's mark for an allele that a cohort never saw
    table = mqdi.LazyTable(write_plink(tmp_path / "b.bed", stored, allele_1=first, allele_2=second))
    lazy = mqdi.MultiQuantileSubset().fit([mqdi.LazyTable(path), table], [Y, y])
    loaded = mqdi.MultiQuantileSubset().fit([GENOTYPES, other], [Y, y])
    assert lazy.selected_ == ["rs3", "rs250"]
    assert_allclose(lazy.coef_, loaded.coef_, atol=1e-9)
    alone = mqdi.MultiQuantileSubset().fit(mqdi.LazyTable(path), Y)
    assert_allclose(alone.predict(table), alone.predict(other))

    with pytest.raises(ValueError, match=r"lacks 'rs259'.*allow_absent=True"):
        mqdi.scan([mqdi.LazyTable(path), table[:, 1:]], [Y, y])
    pd.testing.assert_frame_equal(
        mqdi.scan([mqdi.LazyTable(path), table[:, 1:]], [Y, y], allow_absent=True),
        mqdi.scan([GENOTYPES, other.iloc[:, :-1]], [Y, y], allow_absent=True),
    )


def test_alleles_that_differ_or_cannot_show_their_strand(tmp_path):
    def cohort(name, first, second):
        fields = {"allele_1": first, "allele_2": second}
        return mqdi.LazyTable(write_plink(tmp_path / name, GENOTYPES[FEW], **fields))

    reference = cohort("a.bed", "AAA", "GGT")
    with pytest.raises(ValueError, match="1 variant: 'rs100' is T/C, not A/G"):
        slopes([reference, cohort("b.bed", "ATA", "GCT")], [Y, Y])
    with pytest.warns(UserWarning, match="1 A/T or C/G variant.*flipped: 'rs250'"):
        found = slopes([reference, cohort("c.bed", "AAT", "GGA")], [Y, Y])
    assert_allclose(found[1], found[0] * [1, 1, -1])
