import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { SAMPLES } from '@support/tunnel-samples.ts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compared, datagram, flipped, fragments, inVxlan, NAT, noise, segment } from './two-captures.ts';

const MSS = 200;
const fault = fc.constantFrom('none', 'none', 'none', 'lose', 'damage');
const send = fc.record({
  kind: fc.constantFrom('udp', 'tcp', 'tcp', 'resend'),
  pieces: fc.integer({ min: 1, max: 4 }),
  faults: fc.array(fault, { minLength: 4, maxLength: 4 }),
  isMerged: fc.boolean(),
});
const path = fc.record({
  v6: fc.boolean(),
  hasNat: fc.boolean(),
  tunnel: fc.constantFrom('none', 'on', 'off', 'both'),
  isFragmented: fc.boolean(),
  offset: fc.integer({ min: -100_000, max: 100_000 }),
  drift: fc.constantFrom(1, 1.0001, 0.9999),
});

/** Plays the sends over the path, and notes what becomes of each. */
function simulate(sends, { v6, hasNat, tunnel, isFragmented, drift }) {
  const [sent, received, truth] = [[], [], []];
  const after = hasNat ? { ...NAT, ttl: 60 } : {};
  let [id, next] = [1, 0];
  for (const [place, { kind, pieces, faults, isMerged }] of sends.entries()) {
    const count = kind === 'udp' ? 1 : pieces;
    const start = kind === 'resend' ? Math.max(0, next - 3 * MSS) : next;
    const build = (from, to, options) =>
      kind === 'udp'
        ? datagram(id, { v6, payload: noise(pieces * 50, id), ...options })
        : segment(start + from * MSS, start + to * MSS, { v6, id: id + from, stamp: place, ...options });
    const original = build(0, count, { checksum: tunnel === 'none' || tunnel === 'on' ? 'seed' : 'good' });
    sent.push({
      at: place / 100,
      bytes: tunnel === 'off' || tunnel === 'both' ? inVxlan(original, { id }) : original,
    });

    const own = faults.slice(0, count);
    const matches = [];
    for (let from = 0, to = 1; from < count; from = to++) {
      while (isMerged && to < count && own[from] === 'none' && own[to] === 'none') to++;
      if (own[from] === 'lose') continue;
      const arrived = own[from] === 'damage' ? flipped(build(from, to, after), -1) : build(from, to, after);
      const outer = tunnel === 'on' || tunnel === 'both' ? inVxlan(arrived, { id: id + from }) : arrived;
      for (const bytes of isFragmented && outer[0] === 0x45 ? fragments(outer, 160) : [outer])
        matches.push(received.push({ at: (place / 100) * drift + from / 1e5, bytes }));
    }
    const outcome = own.includes('damage') ? 'damaged' : own.includes('lose') ? 'missing' : 'intact';
    truth.push(`${outcome} ${matches}`.trim());
    if (kind !== 'udp') next = Math.max(next, start + count * MSS);
    id += count;
  }
  return { sent, received, truth };
}

test('each packet gets its true fate, whatever the path does', async () => {
  // A flow that is translated, and of which nothing arrives sound, cannot be known.
  const sound = ['udp', 'tcp'].map((kind) => ({
    kind,
    pieces: 2,
    faults: ['none', 'none'],
    isMerged: false,
  }));
  const property = fc.asyncProperty(
    fc.array(send, { maxLength: 25, size: 'max' }),
    path,
    async (sends, settings) => {
      const { sent, received, truth } = simulate([...sound, ...sends], settings);
      expect((await compared(sent, received, settings)).brief).toEqual(truth);
    },
  );
  await fc.assert(property, mutationRuns(60));
});

test('no damaged packet raises an exception, and each gets a fate', async () => {
  const samples = [
    ...Object.values(SAMPLES),
    ...fragments(inVxlan(segment(0, 300)), 120),
    segment(0, 90),
    segment(0, 30),
  ];
  const packet = fc.record({
    bytes: mutationsOf(samples, 120),
    snap: fc.option(fc.nat(130), { nil: undefined, freq: 2 }),
  });
  const capture = fc.array(packet, { maxLength: 40, size: 'max' });
  const property = fc.asyncProperty(capture, capture, async (sent, others) => {
    const received = [...others, ...sent.slice(0, 5)];
    const { fates } = await compared(sent, received);
    expect(fates.map(({ index }) => index)).toEqual(sent.map((_, place) => place + 1));
    expect(
      fates.flatMap(({ matches }) => matches).filter((match) => match < 1 || match > received.length),
    ).toEqual([]);
  });
  await fc.assert(property, mutationRuns(12));
});
