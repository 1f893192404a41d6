// A suite is a script in bench/suites that calls `compare` or `figure`. bench/run.js runs it and lays out its rows.

export type Reach = { readonly atLeast: number } | { readonly atMost: number };

export interface Spread {
  readonly median: number;
  readonly least: number;
  readonly most: number;
}

export interface Comparison {
  readonly work: string;
  readonly baseline: string;
  /** Of what both sides return, such as `GB/s` or `µs`. */
  readonly unit: string;
  /** For the ratio of our side to the baseline. */
  readonly reach?: Reach;
  readonly rounds?: number;
}

export type Measure = () => number | Promise<number>;

export function spreadOf(samples: readonly number[]): Spread {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  const median = (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
  return { median, least: sorted[0], most: sorted.at(-1) };
}

/** Runs each side once to warm up, then in alternation. Each round gives one ratio. */
export async function compare(comparison: Comparison, ours: Measure, baseline: Measure): Promise<void> {
  const samples = { ours: [], baseline: [] };
  await ours();
  await baseline();
  for (let round = 0; round < (comparison.rounds ?? 5); round++) {
    samples.ours.push(await ours());
    samples.baseline.push(await baseline());
  }
  reportSamples(comparison, samples.ours, samples.baseline);
}

/** For a suite that alternates more than two sides itself. The samples pair up by round. */
export function reportSamples(
  comparison: Comparison,
  ours: readonly number[],
  baseline: readonly number[],
): void {
  const { work, unit, reach } = comparison;
  const ratio = spreadOf(ours.map((sample, round) => sample / baseline[round]));
  const against = { name: comparison.baseline, ...spreadOf(baseline) };
  report({
    work,
    unit,
    ours: spreadOf(ours),
    baseline: against,
    ratio,
    reach,
    met: meets(ratio.median, reach),
  });
}

/** A figure that has no baseline, such as peak memory. */
export function figure(work: string, value: number, unit: string, reach?: Reach): void {
  report({ work, unit, ours: spreadOf([value]), reach, met: meets(value, reach) });
}

/** Calls `run`, which does `count` things, again and again for a while. Returns the things a second. */
export function rate(count: number, run: () => void, milliseconds = 250): number {
  const start = performance.now();
  let done = 0;
  do {
    run();
    done += count;
  } while (performance.now() - start < milliseconds);
  return (done / (performance.now() - start)) * 1000;
}

function meets(value: number, reach: Reach | undefined): boolean | undefined {
  return reach && ('atLeast' in reach ? value >= reach.atLeast : value <= reach.atMost);
}

function report(row: object): void {
  console.log(JSON.stringify(row));
}
