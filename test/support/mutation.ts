import fc from 'fast-check';

/** How many cases a mutation test tries. Raise MUTATIONS, and set SEED, for a long run. */
export const mutationRuns = (usual) => ({ numRuns: Number(process.env.MUTATIONS ?? usual) });

const edgeByte = fc.oneof(fc.constantFrom(0, 1, 4, 5, 0x7f, 0x80, 0xff), fc.nat(255));

/** One of `samples` with a few bytes changed within the first `reach`, and sometimes cut short. */
export function mutationsOf(samples, reach = Number.POSITIVE_INFINITY) {
  const place = fc.noBias(fc.nat(0xffffff));
  const edits = fc.array(fc.tuple(place, edgeByte), { maxLength: 5 });
  const cut = fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: place });
  return fc.tuple(place, edits, cut).map(([choice, changes, length]) => {
    const bytes = Uint8Array.from(samples[choice % samples.length]);
    for (const [at, value] of changes) bytes[at % Math.min(reach, bytes.length)] = value;
    return length === undefined ? bytes : bytes.slice(0, length % bytes.length);
  });
}
