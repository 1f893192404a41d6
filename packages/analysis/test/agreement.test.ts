// `check`, `decap` and an endpoint's engine must agree on whether a tunnel packet is sound.
import { recordsOf } from '@support/analysis.ts';
import { concat, pattern, toHex, viewOf } from '@support/bytes.ts';
import { path, site } from '@support/engine.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, slowSum, tcp, udp } from '@support/packets.ts';
import { INNER, inUdp } from '@support/tunnel-samples.ts';
import { Examiner, Unwrapper } from '@underpass/analysis';
import { PLANE_NAMES, PLANES } from '@underpass/dataplane';
import { CAUSES, isPartial, Walker } from '@underpass/inspect';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const dropped =
  (...reasons) =>
  ({ engine }) =>
    reasons.includes(engine.verdict);
const onlyEngineAccepts = ({ engine, check }) => engine.accepts && !check.accepts;

/** Every intended difference. Each names the packets on which the three may disagree, and says why. */
const DIFFERENCES = {
  "An endpoint has a site's addresses and policy, which an observer does not know": dropped(
    'wrong-locator',
    'not-a-tunnel',
    'zero-checksum',
    'gue-authentication',
    'unknown-critical-option',
    'tagged-frame',
  ),
  'An endpoint takes no control message, but the tools read what one holds': dropped('control-message'),
  'An endpoint carries four kinds of payload, and the tools read more, such as MPLS': (seen) =>
    seen.engine.verdict === 'unknown-payload' && seen.check.plane !== undefined && seen.check.accepts,
  'A tunnel passes on a frame, NSH or a bare segment unopened, and `check` reads what is in it': (seen) =>
    onlyEngineAccepts(seen) &&
    seen.decap.accepts &&
    seen.check.faultDepth > seen.check.depth &&
    seen.engine.isOpaque,
  'An endpoint knows its ports and prefixes, where the tools must guess the plane': ({ engine, check }) =>
    engine.plane !== check.plane &&
    [engine.plane, check.plane].some((name) => /^lisp-(l2|compact)/.test(name)),
  'A capture may be taken before offload has written an outer checksum': ({ engine, check }) =>
    /^bad-(ip|outer)-checksum$/.test(engine.verdict) && check.isOuterUnfinished,
  'RFC 6040 has a congestion mark drop a sound packet, and `check` does not look at markings': (seen) =>
    seen.engine.verdict === 'ecn-not-capable' && !seen.decap.accepts,
  'An endpoint does not reassemble the outer IP packet': dropped('outer-fragment'),
};

const INNERS = [ipv4(tcp({ payload: pattern(9), checksum: 'seed' })), ipv6(udp({ payload: pattern(5) }))];
const SETTINGS = [
  { udpChecksum: false },
  { rco: true, greChecksum: true },
  {
    rco: true,
    instance: 7,
    groupPolicy: 1,
    ioam: { nodeId: 1, slots: 1 },
    geneveOptions: [{ class: 0x102, type: 1, data: pattern(4) }],
    gue: { checksum: true, crc: true, natChecksum: true },
  },
];
const NONCES = [undefined, 0xabcd01, 0x1234fe];

/** What the engine sends, on every plane whose packets stand alone. */
const SENT = PLANE_NAMES.filter((name) => PLANES[name].protocol !== 6).flatMap((plane) =>
  SETTINGS.flatMap((settings, index) =>
    [4, 6].flatMap((family) => {
      const { tunnel, send } = path(plane, { settings, family });
      if (NONCES[index]) Object.assign(tunnel.signals, { flags: 0x80, nonce: NONCES[index] });
      return INNERS.flatMap((inner) => send(inner).wire);
    }),
  ),
);

const isIpv4 = (bytes) => bytes[0] >> 4 === 4;
const isGre = (bytes) => bytes[isIpv4(bytes) ? 9 : 6] === 47;
const outerLength = (bytes) => (isIpv4(bytes) ? 20 : 40) + (isGre(bytes) ? 0 : 8);

/** Makes the outer lengths and checksums right again, so that damage reaches the tunnel header's reader. */
function mended(bytes) {
  const view = viewOf(bytes);
  const at = isIpv4(bytes) ? 20 : 40;
  const seal = (field, covered) => {
    view.setUint16(field, 0);
    view.setUint16(field, slowSum(covered()) ^ 0xffff || 0xffff);
  };
  if (isIpv4(bytes)) {
    view.setUint16(2, bytes.length);
    seal(10, () => bytes.subarray(0, at));
  } else view.setUint16(4, bytes.length - at);
  if (isGre(bytes)) {
    if (bytes.length >= at + 6 && bytes[at] & 0x80) seal(at + 4, () => bytes.subarray(at));
    return bytes;
  }
  const length = bytes.length - at;
  view.setUint16(at + 4, length);
  const addressesOn = bytes.subarray(isIpv4(bytes) ? 12 : 8);
  if (view.getUint16(at + 6) !== 0)
    seal(at + 6, () => concat(Uint8Array.of(0, 17, length >> 8, length), addressesOn));
  return bytes;
}

const damaged = fc.oneof(
  { weight: SENT.length >> 1, arbitrary: mutationsOf(SENT) },
  ...SENT.flatMap((bytes) =>
    [8, 48].map((reach) =>
      mutationsOf([bytes.subarray(outerLength(bytes))], reach).map((rest) =>
        mended(concat(bytes.subarray(0, outerLength(bytes)), rest)),
      ),
    ),
  ),
);

// Each tool is made once, because each holds an arena.
const endpoint = path('lisp');
endpoint.decapsulator.anyEid = true;
const examiner = new Examiner();
const written = [];
const unwrapper = new Unwrapper(({ bytes }) => written.push(Uint8Array.from(bytes)));
const walker = new Walker();

function byEngine(packets, instance = 0) {
  const { decapsulator, arrival } = endpoint;
  decapsulator.configure(site(1, { rco: true, instance }));
  const { delivered, verdicts, packets: out } = endpoint.receive(...packets);
  decapsulator.advance(Number.POSITIVE_INFINITY);
  decapsulator.advance(0);
  if (verdicts.includes('wrong-instance')) return byEngine(packets, arrival.instance);
  return {
    accepts: delivered.length > 0,
    delivered,
    verdict: verdicts[0],
    plane: arrival.plane?.name,
    innerChecksum: arrival.innerChecksum,
    isOpaque:
      arrival.madeIpHeader || arrival.plane?.omitsInnerChecksum || ['ethernet', 'nsh'].includes(out[0]?.kind),
  };
}

/** It accepts a packet whose layers are sound up to the tunnel header, and whose inner IP header can be parsed. */
function byCheck(packets) {
  const reports = [...examiner.examine(recordsOf(packets)), ...examiner.finish()];
  const outline = walker.walk(packets[0], { link: 'ip' });
  const spans = Array.from({ length: outline.count }, (_, depth) => outline.at(depth));
  const tunnel = spans.find(({ role }) => role === 'plane');
  const depth = tunnel?.depth ?? spans.length;
  const network = spans.find((span) => span.depth > depth && !/^(etherip|ethernet)$/.test(span.kind));
  const findings = reports.flatMap((report) => report.findings);
  const fault = findings.find(({ cause, depth: at }) => {
    if (cause === 'malformed' || cause === 'unread') return at <= (network?.depth ?? spans.length);
    return at <= depth && ['bad', 'unchecked'].includes(CAUSES[cause].verdict);
  });
  const inner = findings.find(
    ({ layer, depth: at }) => at === network?.depth + 1 && /^(tcp|udp)$/.test(layer),
  );
  return {
    accepts: tunnel !== undefined && !fault && network !== undefined,
    verdicts: reports.map(({ verdict }) => verdict),
    plane: tunnel?.kind === 'gre' ? 'nvgre' : tunnel?.kind,
    depth,
    isOuterUnfinished: findings.some((each) => each.depth <= depth && isPartial(each)),
    faultDepth: fault?.depth ?? spans.length,
    fault: fault && `${fault.layer} ${fault.cause} ${fault.detail}`,
    innerVerdict: inner && CAUSES[inner.cause].verdict,
    innerCause: inner?.cause,
  };
}

function byDecap(packets) {
  unwrapper.hasFinding = false;
  for (const record of recordsOf(packets)) unwrapper.unwrap(record);
  unwrapper.finish();
  const out = written.splice(0);
  const isOpened = out.length > 0 && toHex(out[0]) !== toHex(packets[0]);
  return { accepts: isOpened && !unwrapper.hasFinding, isOpened, out };
}

const judged = (...packets) => ({
  engine: byEngine(packets),
  check: byCheck(packets),
  decap: byDecap(packets),
});

test('all three accept what the engine sends, and decap gives what the endpoint delivers', () => {
  for (const bytes of SENT) {
    const { engine, check, decap } = judged(bytes);
    expect([engine.accepts, check.verdicts, decap.accepts], toHex(bytes)).toEqual([true, ['good'], true]);
    const [delivered] = engine.delivered;
    expect(toHex(decap.out[0].subarray(-delivered.length))).toBe(toHex(delivered));
  }
});

test('they agree on damaged packets, apart from the listed differences', { timeout: 0 }, () => {
  const met = new Set();
  const property = fc.property(damaged, (bytes) => {
    const seen = judged(bytes);
    const { engine, check, decap } = seen;
    // `decap` reports an inner seed that nothing will complete. That is a fault of the inner packet, compared below.
    const decapAccepts = check.innerCause === 'sealed-seed' && check.accepts ? decap.isOpened : decap.accepts;
    if (engine.accepts === check.accepts && engine.accepts === decapAccepts) {
      met.add(`all ${engine.accepts}`);
      if (
        engine.accepts &&
        engine.plane === check.plane &&
        check.innerVerdict &&
        /good|bad/.test(engine.innerChecksum)
      )
        expect(/good|rco|note/.test(check.innerVerdict), toHex(bytes)).toBe(engine.innerChecksum === 'good');
      return;
    }
    const reason = Object.keys(DIFFERENCES).find((name) => DIFFERENCES[name](seen));
    const { delivered: _, ...endpointSaid } = engine;
    expect(reason, `${toHex(bytes)} ${JSON.stringify([endpointSaid, check, decap.accepts])}`).toBeDefined();
    met.add(reason);
  });
  fc.assert(property, { ...mutationRuns(3000), endOnFailure: true });
  expect([...met]).toEqual(expect.arrayContaining(['all true', 'all false']));
});

test('VXLAN without the I flag is malformed to all three', () => {
  const bytes = ipv4(inUdp(4789, '00000000 00006400', ethernet(INNER)), { destination: 'c0000202' });
  const { engine, check, decap } = judged(bytes);
  expect([engine.verdict, check.verdicts, decap.isOpened]).toEqual([
    'malformed-tunnel',
    ['malformed'],
    false,
  ]);
});

test('GUE fragments make one packet for all three, in any order and however often each was captured', () => {
  const whole = ipv4(tcp({ payload: pattern(500) }));
  const { send } = path('gue', { settings: { instance: 7, gue: { fragment: true } }, mtu: 250 });
  const copies = fc.array(fc.integer({ min: 1, max: 2 }), { minLength: 3, maxLength: 3 });
  fc.assert(
    fc.property(fc.shuffledSubarray([0, 1, 2], { minLength: 3 }), copies, (order, counts) => {
      const { wire } = send(whole);
      expect(wire).toHaveLength(3);
      const packets = order.flatMap((index) => Array(counts[index]).fill(wire[index]));
      const { engine, check, decap } = judged(...packets);
      expect(check.verdicts).toEqual(packets.map(() => 'good'));
      expect([engine.delivered, decap.out, decap.accepts]).toEqual([[whole], [whole], true]);
    }),
    { numRuns: 30 },
  );
});

test('decap gives the same whether a packet goes straight to the engine or is outlined first', {
  timeout: 0,
}, () => {
  const [direct, general] = [true, false].map((isDirect) => {
    const output = [];
    const write = ({ linkType, originalLength, bytes }) =>
      output.push(`${linkType} ${originalLength} ${toHex(bytes)}`);
    return { output, tool: new Unwrapper(write, { direct: isDirect }) };
  });
  const property = fc.property(
    fc.oneof(fc.constantFrom(...SENT), damaged),
    fc.boolean(),
    (bytes, isFramed) => {
      const [record] = recordsOf([isFramed ? ethernet(bytes) : bytes]);
      // The minutes that pass let go of any fragment, which would keep later packets off the direct path.
      for (const { tool } of [direct, general])
        tool.unwrap({ ...record, seconds: 100 * tool.follower.count });
      expect(direct.output.splice(0)).toEqual(general.output.splice(0));
    },
  );
  fc.assert(property, mutationRuns(3000));
  expect(direct.tool.finish()).toEqual(general.tool.finish());
});
