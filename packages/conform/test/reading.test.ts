import { parseAddress, parsePrefix } from '@underpass/codecs';
import { junitReport } from '@underpass/conform';
import { PLANE_NAMES } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Drafter, packetOf } from '../src/tunnel/draft.ts';
import { answerTo, question } from '../src/tunnel/neighbours.ts';
import { Prober } from '../src/tunnel/probe.ts';
import { Reader } from '../src/tunnel/reader.ts';
import { targetOf } from '../src/tunnel/target.ts';

const addresses = (...texts) => texts.map(parseAddress);

/** End 1 faces end 2. */
function end(plane, own: 1 | 2) {
  const other = 3 - own;
  const isCompact = plane.includes('compact');
  const [local, remote] = [own, other].map((n) =>
    parseAddress(isCompact ? `2001:db8:f::${n}` : `192.0.2.${n}`),
  );
  const [from, to] = [own, other].map((n) =>
    addresses(`10.${n}.0.1`, ...(isCompact ? [] : [`2001:db8:${n}::1`])),
  );
  const [localPrefix, remotePrefix] = isCompact
    ? [own, other].map((n) => parsePrefix(`2001:db8:c${n}::/64`))
    : [];
  return targetOf({ plane, local, remote, from, to, localPrefix, remotePrefix });
}

test.each(PLANE_NAMES.filter((plane) => plane !== 'gte'))(
  'no damage to what comes on %s ends a run',
  (plane) => {
    const [near, far] = [end(plane, 1), end(plane, 2)];
    const prober = new Prober();
    const drafter = new Drafter(far);
    const kinds = plane.includes('compact') ? ['tcp'] : ['echo', 'tcp', 'udp'];
    const ours = kinds.flatMap((kind) => near.hosts.map((hosts) => prober.make(kind, hosts, {})));
    const packets = far.hosts
      .flatMap((hosts) => [
        ...kinds.map((kind) => drafter.draft(prober.make(kind, hosts, {}).packet, `ipv${hosts.version}`)),
        ...(far.plane.payloads.includes('ethernet') ? [drafter.draft(question(hosts), 'ethernet')] : []),
      ])
      .map((draft) => packetOf(draft, far));
    let found = 0;
    const reader = new Reader(near, {
      answer(answer) {
        found++;
        for (const probe of ours)
          if (probe.isAnsweredBy(answer) || probe.isTooBigBy(answer)) probe.isIntactIn(answer);
      },
      neighbour: (announcement) => (found += Number(answerTo(announcement, near.hosts) !== undefined)),
    });
    const read = (bytes) => reader.read({ bytes, reading: { link: 'ip', plane } });
    for (const packet of packets) read(packet);
    expect(found).toBe(packets.length);

    const changes = fc.array(fc.tuple(fc.nat(127), fc.nat(255)), { maxLength: 4 });
    fc.assert(
      fc.property(fc.constantFrom(...packets), changes, fc.nat(200), (packet, edits, length) => {
        const bytes = Buffer.from(packet.subarray(0, length));
        for (const [at, value] of edits) bytes[at] = value;
        read(bytes);
      }),
      { numRuns: 300 },
    );
  },
);

test.each([
  [{ remote: parseAddress('224.0.0.1') }, '224.0.0.1 is not the address of one host'],
  [{ to: addresses('ff02::1') }, 'ff02::1 is not the address of one host'],
  [{ remote: parseAddress('2001:db8::2') }, 'both be IPv4 or both be IPv6'],
  [{ to: addresses('2001:db8::2') }, 'IPv4 inside the tunnel needs both a --from and a --to'],
  [{ to: addresses('10.2.0.1', '10.2.0.2') }, '--to takes one address of each IP version'],
  [{ plane: 'gue1', instance: 1 }, 'no field for an instance'],
  [{ plane: 'nvgre', port: 1 }, 'nvgre has no port'],
  [{ plane: 'lisp-compact' }, 'needs IPv6 locators'],
  [{ localPrefix: parsePrefix('2001:db8::/64') }, 'only compact LISP'],
])('options that cannot work are refused before anything is sent: %#', (change, message) => {
  const [local, remote, from, to] = addresses('192.0.2.1', '192.0.2.2', '10.1.0.1', '10.2.0.1');
  expect(() => targetOf({ plane: 'vxlan', local, remote, from: [from], to: [to], ...change })).toThrow(
    message,
  );
});

test('a JUnit report keeps text as text, and shows a run that did not finish', () => {
  const result = (name, result) => ({
    case: name,
    result,
    rule: 'RFC 768',
    reason: '<a & "b">\0',
    due: 'a drop',
  });
  const report = junitReport(
    'peer',
    ['pass', 'fail', 'warn', 'skip'].map((each) => result(each, each)),
    'no answer',
  );
  expect(report).toContain('<testsuite name="peer" tests="5" failures="1" errors="1" skipped="1">');
  expect(report).toContain(
    'name="fail"><failure message="&#60;a &#38; &#34;b&#34;&#62;\ufffd">rule: RFC 768\ndue: a drop<',
  );
  expect(report).toContain('name="run"><error message="no answer"/>');
});
