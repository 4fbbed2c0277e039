"""The contract that every code keeps under every policy."""

import doctest

import numpy as np
import pytest

from poolcast import InputError
from poolcast.codes import fountain
from poolcast.codes.fountain import Decoder, Encoder, LtCode, Raptor, RaptorQ, fountain_code

POLICIES = ["doped", "postponed", "inactivation"]
CODES = {
    "ideal-soliton": lambda k, key: LtCode(k, key=key),
    "robust-soliton": lambda k, key: LtCode(k, "robust-soliton", key=key),
    "r10": lambda k, key: LtCode(k, "r10", key=key),
    "no pairs": lambda k, key: LtCode(k, {5: 1, 8: 2}, key=key),
    "conditional": lambda k, key: LtCode(k, key=key, permanent=int(k**0.5)),
    "unconditional": lambda k, key: LtCode(k, key=key, permanent=int(k**0.5), conditional=False),
    "raptor": lambda k, _: Raptor(k),
    "raptorq": lambda k, _: RaptorQ(k),
}


def fed(code, esis, *options):
    decoder = Decoder(code, None, *options)
    decoder.add(esis)
    return decoder


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", CODES)
def test_any_share_of_symbols_and_its_repair_give_the_block(name, policy, oracle):
    random = np.random.default_rng(1)
    for k, symbol_bytes in [(4, 1), (13, 63), (50, 64), (200, 65), (700, 1053)]:
        for key, share in enumerate([0, 0.4, 0.95, 1, 1.05, 2]):
            code, source = CODES[name](k, key), oracle.block(k, symbol_bytes, key)
            esis = random.permutation(2 * k)[: int(share * k)]
            decoder, twin = Decoder(code, symbol_bytes, policy), fed(code, esis, policy)
            decoder.add(esis, Encoder(code, source).symbols(esis))
            assert (decoder.source() is None) == (decoder.wanted().size > 0)
            assert oracle.repair(decoder, source) == oracle.repair(twin)
            assert np.array_equal(decoder.source(), source)
            assert decoder.counters() == twin.counters()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", CODES)
def test_batches_duplicates_questions_and_repair_may_come_in_any_order(name, policy, oracle):
    for seed in range(12):
        random = np.random.default_rng(seed)
        k = int(random.integers(4, 150))
        code, source = CODES[name](k, seed), oracle.block(k, 9, seed)
        encoder, decoder = Encoder(code, source), Decoder(code, 9, policy, budget=[None, 3][seed % 2])
        seen = set()
        for action in random.integers(0, 8, 3 * k):
            if action < 5:
                esis = random.integers(0, 3 * k, random.integers(0, 9))
                seen.update(esis.tolist())
                decoder.add(esis, encoder.symbols(esis))
            else:
                asked = decoder.wanted()[: random.integers(0, 3)] if action < 7 else random.integers(0, k, 1)
                decoder.add_source(asked, source[asked])
            if decoder.ready():
                break
        oracle.repair(decoder, source)
        assert np.array_equal(decoder.source(), source)
        assert code.systematic or decoder.counters().received == len(seen)


@pytest.mark.parametrize("name", [name for name in CODES if name != "raptorq"])
def test_inactivation_fetches_exactly_the_rank_deficit_in_one_request(name, oracle):
    random = np.random.default_rng(2)
    for trial in range(120):
        k = int(random.integers(4, 400))
        code = CODES[name](k, trial)
        esis = random.permutation(2 * k)[: int(k * random.choice([0.5, 0.9, 1, 1, 1.03]))]
        rows = oracle.lists(code.rows(esis))
        if name == "raptor":
            rows += oracle.lists(code.sparse_checks)
            rows += oracle.half_rows(k, code.sparse_checks.size, code.inactive)
        deficit = code.width - oracle.binary_rank(rows)
        assert [len(request) for request in oracle.repair(fed(code, esis))] == [deficit] * (deficit > 0)


def test_raptor_asks_for_the_rank_deficit_after_heavy_loss(oracle):
    code, beyond_counting = Raptor(3000), 0
    checks = oracle.lists(code.sparse_checks) + oracle.half_rows(3000, code.sparse_checks.size, code.inactive)
    for seed in range(12):
        esis = np.random.default_rng(seed).permutation(6000)[:1900]
        deficit = code.width - oracle.binary_rank(oracle.lists(code.rows(esis)) + checks)
        assert [len(request) for request in oracle.repair(fed(code, esis))] == [deficit]
        beyond_counting += deficit > 1100
    assert beyond_counting


@pytest.mark.parametrize("name", ["ideal-soliton", "r10", "conditional"])
def test_asking_after_each_symbol_finds_the_first_full_rank(name, oracle):
    for key in range(5):
        code = CODES[name](120, key)
        decoder, count = Decoder(code), 0
        while not decoder.ready():
            count += decoder.add([count])
        rows = oracle.lists(code.rows(np.arange(count)))
        assert (oracle.binary_rank(rows[:-1]), oracle.binary_rank(rows)) == (119, 120)


def test_doped_asks_at_each_stall_for_what_postponed_asks_at_once(oracle):
    for key in range(10):
        code, esis = LtCode(500, "r10", key=key), np.arange(500)
        doped, postponed = fed(code, esis, "doped"), fed(code, esis, "postponed")
        rounds, (request,) = oracle.repair(doped), oracle.repair(postponed)
        counters = postponed.counters()
        assert sorted(index for asked in rounds for index in asked) == request
        assert [len(asked) for asked in rounds] == [1] * counters.inactivations + [counters.uncovered]
        assert counters.dopings == counters.inactivations + counters.uncovered
        assert counters.uncovered == 500 - len(set(code.rows(esis).columns.tolist()))
        assert doped.counters().inactivations == 0


def test_each_doping_is_at_a_real_stall_and_in_a_row_of_degree_two(oracle):
    code, esis = LtCode(300, key=5), np.arange(300)
    rows, checked = [set(row) for row in oracle.lists(code.rows(esis))], 0
    known = set()
    for request in oracle.repair(fed(code, esis, "doped")):
        while ripple := {column for row in rows if len(row - known) == 1 for column in row - known}:
            known |= ripple
        pairs = {column for row in rows if len(row - known) == 2 for column in row - known}
        assert known.isdisjoint(request)
        if pairs:
            assert request[0] in pairs
            checked += 1
        known.update(request)
    assert checked > 3


def test_the_budget_trades_work_for_repair(oracle):
    code, esis = LtCode(1000, key=1), np.arange(1000)

    def cost(*options):
        decoder = fed(code, esis, *options)
        oracle.repair(decoder)
        return decoder.counters()

    postponed, eliminated = cost("postponed"), cost("inactivation")
    assert cost("inactivation", eliminated.inactivations) == eliminated
    assert cost("inactivation", eliminated.inactivations - 1) == postponed
    assert eliminated.dopings < postponed.dopings
    assert eliminated.symbol_operations > postponed.symbol_operations


def test_later_symbols_withdraw_an_early_request():
    decoder = fed(LtCode(300, "robust-soliton"), np.arange(100), "postponed")
    assert decoder.wanted().size >= 200
    decoder.add(np.arange(100, 600))
    assert decoder.ready()
    assert decoder.counters().inactivations == 0


def test_symbol_operations_of_a_repetition_code_are_one_copy_each():
    decoder = fed(LtCode(20, {1: 1}), np.arange(400))
    assert decoder.counters().symbol_operations == 20


def test_the_symbols_held_are_bounded():
    decoder = Decoder(LtCode(10, {2: 1}))
    assert decoder.add(np.arange(5000)) == 1064
    assert decoder.add([6000]) == 0
    assert decoder.wanted().size == 1  # rows of even degree never reach full rank


def test_callers_may_reuse_or_freeze_their_arrays(oracle):
    code, source = RaptorQ(30), oracle.block(30, 128)
    scratch, esis = source.copy(), np.arange(10, 45)
    encoder, decoder = Encoder(code, scratch[:, ::2]), Decoder(code, 64)
    scratch[:] = 0
    symbols = encoder.symbols(esis)
    decoder.add(esis[:5].astype(np.uint16), np.frombuffer(symbols[:5].tobytes(), np.uint8).reshape(5, 64))
    decoder.add(esis, symbols)
    symbols[:], esis[:] = 0, 0
    assert np.array_equal(decoder.source(), source[:, ::2])


ONE = np.zeros((1, 8), np.uint8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Raptor(3), "4 to 8,192"),
        (lambda: RaptorQ(56_404), "1 to 56,403"),
        (lambda: LtCode(2.5), "whole number"),
        (lambda: LtCode(10, key=-1), "key"),
        (lambda: LtCode(10, permanent=10), "0 to 9"),
        (lambda: LtCode(10, {0: 1}), "degree 0"),
        (lambda: LtCode(10, {1: float("nan")}), "share nan"),
        (lambda: LtCode(10, {}), "empty"),
        (lambda: LtCode(60_000, {30_000: 1}), "mean degree"),
        (lambda: LtCode(4000, {4000: 1}).rows(np.arange(40_000)), "fewer symbols"),
        (lambda: fountain_code("soliton", 10), "ideal-soliton.*raptorq"),
        (lambda: fountain_code("raptor", 10, permanent=2), "leave those options out"),
        (lambda: Encoder(RaptorQ(2), ONE), r"uint8\[2, symbol_bytes\]"),
        (lambda: Encoder(RaptorQ(1), ONE[:, :0]), "symbol_bytes is 0"),
        (lambda: Encoder(RaptorQ(1), b"12345678"), "NumPy array"),
        (lambda: Encoder(RaptorQ(1), ONE).symbols([2**24]), "out of range"),
        (lambda: Decoder(Raptor(4), 8, "peeling"), "doped, postponed, inactivation"),
        (lambda: Decoder(Raptor(4), 8, budget=-1), "budget"),
        (lambda: Decoder(Raptor(4), 8).add([-1], ONE), "ESI -1"),
        (lambda: Decoder(Raptor(4), 8).add([1.0], ONE), "whole number"),
        (lambda: Decoder(Raptor(4), 8).add([1]), "NumPy array"),
        (lambda: Decoder(Raptor(4), 9).add([1], ONE), r"uint8\[1, 9\]"),
        (lambda: Decoder(Raptor(4), 8).add_source([4], ONE), "source index 4"),
        (lambda: Decoder(Raptor(4)).add([1], ONE), "indices alone"),
        (lambda: Decoder(Raptor(4)).source(), "indices alone"),
        (lambda: Decoder(Raptor(4)).add([[1], [2, 3]]), "flat list"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(fountain)
    assert attempted
    assert not failed
