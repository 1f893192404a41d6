// What counts as a loss, in which direction, and what is blamed for it.
import { readFileSync } from 'node:fs';
import { concat, fromHex } from '@support/bytes.ts';
import { filter } from '@support/capture-tools.ts';
import { ethernet, ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { SAMPLES } from '@support/tunnel-samples.ts';
import { Comparison, Seen } from '@underpass/analysis/compare';
import { PLANE_NAMES } from '@underpass/dataplane';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { describe, expect, test } from 'vitest';
import { compared, datagram, inVxlan, NAT, noise, range, segment } from './two-captures.ts';

const BACK = { source: '0a020001', destination: '0a010001', sourcePort: 2000, destinationPort: 1000 };

/** Captures of Linux, taken at the two ends. */
async function recorded(name, order = 'ab') {
  const [first, second] = Array.from(order, (end) => [
    readFileSync(capturePath(`compare/${name}.${end}.pcap`)),
  ]);
  const comparison = await Comparison.of(first, second, { scratch: () => new ScratchFile() });
  const countOf = (side) => comparison.sightings(side).seen.filter((each) => each === Seen.onlyHere).length;
  return { ...comparison.summary(), onlyHere: [countOf(0), countOf(1)], comparison };
}

const lossesOf = ({ groups, lostBack }) => [
  groups.find(({ outcome, excuse }) => outcome === 'missing' && !excuse)?.packets ?? 0,
  lostBack?.packets ?? 0,
];

describe('captures of Linux', () => {
  test.each([
    ['fw-back', 'faulty', [0, 30]],
    ['healthy-pods', 'clean', [0, 0]],
    ['mtu-icmp', 'faulty', [7, 0]],
    ['loss', 'faulty', [2, 4]],
    ['reorder', 'clean', [0, 0]],
    ['vni-mismatch', 'clean', [0, 0]],
  ])('%s is %s, with the losses %j, whichever file comes first', async (name, verdict, losses) => {
    const [forward, swapped] = [await recorded(name), await recorded(name, 'ba')];
    expect([forward.verdict, lossesOf(forward)]).toEqual([verdict, losses]);
    expect([swapped.verdict, lossesOf(swapped).reverse()]).toEqual([verdict, losses]);
    expect(swapped.onlyHere.reverse()).toEqual(forward.onlyHere);
    expect([forward.unexplained, swapped.unexplained]).toEqual([0, 0]);
    expect([...forward.changes, ...swapped.changes].map(({ example }) => example.kind)).not.toContain(
      'duplicated',
    );
  });

  test("a router's ICMP errors give the MTU, and are not themselves lost", async () => {
    const { groups } = await recorded('mtu-icmp');
    expect(groups).toMatchObject([
      { patterns: [{ packets: 7, text: expect.stringContaining('MTU of 1400 that 192.168.1.1 reported') }] },
      { excuse: 'icmp-error', packets: 7 },
    ]);
  });

  test('reordering is reported only where there is some', async () => {
    expect((await recorded('reorder')).reordering.worst).toMatchObject({ sent: 27, received: 94 });
    for (const name of ['healthy-pods', 'loss']) expect((await recorded(name)).reordering).toBeUndefined();
  });

  test('each sighting names its partner, who names it back', async () => {
    const { comparison } = await recorded('loss');
    const [first, second] = [comparison.sightings(0), comparison.sightings(1)];
    const matched = range(97, (n) => n).filter((n) => first.seen[n] === Seen.both);
    expect(matched).toHaveLength(95);
    expect(matched.map((n) => second.partner[first.partner[n]])).toEqual(matched);
  });
});

describe('at the edge of the other capture', () => {
  /** Twenty questions, each answered after 2 ms. */
  const conversation = (isHere) =>
    range(20, (n) => [
      { at: n / 10 + (isHere ? 0 : 0.001), bytes: datagram(n) },
      { at: n / 10 + (isHere ? 0.002 : 0.0011), bytes: datagram(100 + n, BACK) },
    ]).flat();
  const [here, there] = [conversation(true), conversation(false)];

  test('packets that were answered are no finding, whichever capture was short', async () => {
    for (const [sent, received] of [
      [here, there.slice(10, 30)],
      [here.slice(10, 30), there],
    ])
      expect((await compared(sent, received)).summary).toMatchObject({ verdict: 'clean', unexplained: 0 });
  });

  test('an answer that is missing between the edges is lost, even if nothing shows the directions', async () => {
    expect((await compared(here.toSpliced(7, 1), here)).summary.lostBack.examples).toEqual([8]);
  });

  test('a conversation that goes silent has lost its packets', async () => {
    const sent = here.filter((_, place) => place < 20 || place % 2 === 0);
    expect(lossesOf((await compared(sent, there.slice(0, 20))).summary)).toEqual([10, 0]);
  });

  test('packets of a size that never passed are lost', async () => {
    const sent = range(6, (n) => datagram(n, { payload: noise(n > 3 ? 1472 : 50, n) }));
    expect(lossesOf((await compared(sent, sent.slice(0, 3))).summary)).toEqual([3, 0]);
  });
});

test('ARP is lost if it was in a tunnel, and otherwise leaves nothing to judge', async () => {
  const tunnelled = ipv4(
    udp({ destinationPort: 4789, payload: concat(fromHex('0800000000006400'), SAMPLES.arp) }),
  );
  expect((await compared([tunnelled], [])).summary.verdict).toBe('faulty');
  expect((await compared([SAMPLES.arp], [])).summary.verdict).toBe('unknown');
  expect((await compared([], [datagram(1)])).summary.verdict).toBe('unknown');
});

test('an answer that arrives twice is a duplicate, and one that was sent twice is a loss', async () => {
  const at = (time, bytes) => ({ at: time, bytes });
  const answer = (ttl) => ipv4(tcp({ ...BACK, flags: TcpFlags.syn | TcpFlags.ack }), { ...BACK, id: 0, ttl });
  const [left, came] = [at(0, datagram(1)), at(0.001, datagram(1, { ttl: 63 }))];
  const twice = await compared(
    [left, at(0.003, answer(63)), at(0.004, answer(63))],
    [came, at(0.002, answer(64))],
  );
  expect([twice.summary.verdict, twice.fates[2].changes.at(-1)]).toEqual(['clean', { kind: 'duplicated' }]);
  const again = await compared(
    [left, at(0.053, answer(63))],
    [came, at(0.002, answer(64)), at(0.052, answer(64))],
  );
  expect([again.brief[1], again.summary.lostBack.examples]).toEqual(['intact 3', [2]]);
});

test('advice about loss is given only for packets that were lost', async () => {
  const sent = range(20, (n) => datagram(n, n % 2 ? { destinationPort: 53, checksum: 'seed' } : {}));
  const [group] = (await compared(sent, sent)).summary.groups;
  expect(group).toMatchObject({ outcome: 'unfinished', patterns: [{ packets: 10, hint: undefined }] });
});

test.each([false, true])('a NAT may give one outside port to flow after flow (IPv6: %s)', async (v6) => {
  const flows = (optionsOf) =>
    range(12, (n) => ({
      at: n + 60 * Math.ceil(n / 4),
      bytes: datagram(n, { v6, ...optionsOf(Math.ceil(n / 4)) }),
    }));
  const { summary } = await compared(
    flows((flow) => ({ sourcePort: 40000 + flow })),
    flows(() => NAT),
  );
  expect(summary).toMatchObject({ outcomes: { intact: 12 }, unmatched: 0 });
});

describe('a tunnel that loses everything', () => {
  const inner = range(24, (n) => datagram(n));
  const wrapped = async (...options) => (await filter('encap', inner, '--as', ...options)).packets;
  async function blamed(working, failing) {
    const [good, bad] = await Promise.all([wrapped(...working), wrapped(...failing)]);
    const sent = range(23, (n) => ({ at: n / 1000, bytes: (n % 2 ? good : bad)[n] }));
    return (
      await compared(
        sent,
        sent.filter((_, place) => place % 2 === 0),
      )
    ).patterns;
  }

  test.each([
    [['nvgre'], ['gue']],
    [['lisp'], ['nvgre']],
    [
      ['vxlan', '--instance', '7'],
      ['geneve', '--instance', '7'],
    ],
  ])('is named beside %j: %j', async (working, failing) => {
    expect(await blamed(working, failing)).toEqual([
      `11 are in ${failing[0]}, and no such packet arrived intact`,
    ]);
  });

  const WITHOUT_INSTANCE = ['gue1', 'gte', 'lisp-compact', 'lisp-compact2'];
  test.each(PLANE_NAMES.filter((name) => !WITHOUT_INSTANCE.includes(name)))(
    'is named by its instance on %s',
    async (plane) => {
      expect(await blamed([plane, '--instance', '7'], [plane, '--instance', '9'])).toEqual([
        expect.stringMatching(/^11 are in \S+ with (VNI|instance) 9,/),
      ]);
    },
  );
});

describe('with a snap length that ends inside the headers', () => {
  const MSS = 1000;
  const part = (from, to) => segment(from * MSS, to * MSS, { id: 10 + from, stamp: 5 });
  const overIpv6 = (packet) =>
    ipv6(udp({ destinationPort: 4789, payload: concat(fromHex('0800000000006400'), ethernet(packet)) }));
  const capture = (wrap, snap, bounds) =>
    [segment(0, 0, { id: 9, stamp: 4 }), ...bounds.map(([from, to]) => part(from, to))].map(
      (bytes, place) => ({
        at: place === 0 ? 0 : 0.001 + bounds[place - 1][0] / 1e6,
        bytes: ethernet(wrap(bytes, { id: 99 + (bounds[place - 1]?.[0] ?? -1) })),
        snap,
      }),
    );
  const LONG = [
    [0, 5],
    [5, 12],
  ];
  const CUT = range(12, (n) => [n - 1, n]);
  const MERGED = [
    [0, 3],
    [3, 8],
    [8, 12],
  ];

  test.each([68, 84, 86, 88, 90, 92, 94, 96])(
    'segments cut at %i bytes are intact, unless one is lost',
    async (snap) => {
      const outcomes = async (arrived) => {
        const { fates, summary } = await compared(
          capture(inVxlan, snap, LONG),
          capture(inVxlan, snap, arrived),
        );
        return [...fates.map(({ outcome }) => outcome), summary.unmatched];
      };
      expect(await outcomes(CUT)).toEqual(['intact', 'intact', 'intact', 0]);
      expect(await outcomes(MERGED)).toEqual(['intact', 'intact', 'intact', 0]);
      expect(await outcomes(CUT.toSpliced(2, 1))).toEqual(['intact', 'missing', 'intact', 0]);
    },
  );

  test('so are those in a tunnel over IPv6', async () => {
    const { summary } = await compared(capture(overIpv6, 96, LONG), capture(overIpv6, 96, CUT));
    expect(summary).toMatchObject({ outcomes: { intact: 3 }, unmatched: 0 });
  });

  test.each([1000, 50_000])('unrelated captures do not match, from the outer port %i', async (sourcePort) => {
    const cut = (first, options) =>
      range(30, (n) => ({
        bytes: ethernet(
          inVxlan(datagram(first + n, { payload: noise(40 + (n % 9), n) }), { id: first + n, ...options }),
        ),
        snap: 68,
      }));
    expect((await compared(cut(100, {}), cut(9000, { sourcePort }))).summary.outcomes.intact).toBe(0);
  });
});

test('a stream that RECEIVED shows both before and after its host merged it leaves no surplus', async () => {
  const on = (device, bytes) => ({
    linkType: 276,
    bytes: concat(fromHex(`08000000 0000000${device} 00010006 0000000000000000`), bytes),
  });
  const whole = segment(0, 3000);
  const pieces = range(3, (n) => on(2, inVxlan(segment(n * 1000 - 1000, n * 1000, { id: n }))));
  const { brief, summary } = await compared([whole], [...pieces, on(3, whole)]);
  expect([brief, summary.unmatched]).toEqual([['intact 1,2,3,4'], 0]);
});
