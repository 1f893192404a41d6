import type { Chart, Column, Row, Table } from '@underpass/experiments';
import { Method, type Run, type Sweep } from './method.ts';

export const TABLE_NAMES = ['throughput', 'latency', 'latency-under-load'] as const;

const POINT: readonly Column[] = [
  { key: 'delayMs', label: 'Delay', unit: 'ms' },
  { key: 'lossPercent', label: 'Loss', unit: '%' },
  { key: 'plane', label: 'Plane' },
];
const RUNS: readonly Column[] = [
  { key: 'runs', label: 'Runs' },
  { key: 'doubtful', label: 'Doubtful' },
];

const rounded = (value: number): number => Number(value.toPrecision(3));

/** Interpolates between the two nearest values, so the median of an even count is the mean of the middle two. */
function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = share * (sorted.length - 1);
  const [below = Number.NaN, above = below] = sorted.slice(Math.floor(place));
  return below + (above - below) * (place % 1);
}

/** The median of a figure over a point's runs, under `key`, with the lowest and the highest. */
function spread(key: string, values: readonly number[]): Row {
  const [low, median, high] = [0, 0.5, 1].map((share) => rounded(percentile(values, share)));
  return { [key]: median ?? null, [`${key}Low`]: low ?? null, [`${key}High`]: high ?? null };
}

function spreadColumns(key: string, label: string, unit: 'ms' | 'Mbit/s'): Column[] {
  return [
    { key, label, unit },
    { key: `${key}Low`, label: 'Lowest', unit },
    { key: `${key}High`, label: 'Highest', unit },
  ];
}

function rowsOf(sweep: Sweep, runs: readonly Run[], figures: (point: readonly Run[]) => Row): Row[] {
  return sweep.delaysMs.flatMap((delayMs) =>
    sweep.losses.flatMap((loss) =>
      Method.planes.map((plane) => {
        const point = runs.filter(
          (run) => run.delayMs === delayMs && run.loss === loss && run.plane === plane,
        );
        const doubtful = point.filter(({ notices }) => notices.length > 0).length;
        const lossPercent = Number((100 * loss).toPrecision(10));
        return { delayMs, lossPercent, plane, ...figures(point), runs: point.length, doubtful };
      }),
    ),
  );
}

function chartsOf({ delaysMs, repeats }: Sweep, y: string, title: string): Chart[] {
  const caption = `Each point is the median of ${repeats} runs, and its bar spans the lowest to the highest`;
  return delaysMs.map((delayMs) => ({
    title: `${title}, at ${delayMs} ms each way`,
    kind: 'line',
    x: 'lossPercent',
    y,
    series: 'plane',
    where: { delayMs },
    ...(repeats > 1 && { spread: { low: `${y}Low`, high: `${y}High`, caption } }),
  }));
}

function latencyTable(
  sweep: Sweep,
  runs: readonly Run[],
  key: 'alone' | 'beside',
): Omit<Table, 'name' | 'title' | 'notes'> {
  const at = (point: readonly Run[], share: number): number[] =>
    point.map((run) => percentile(run[key].timesMs, share));
  const unansweredPercent = (point: readonly Run[]): number =>
    rounded(
      (100 * point.reduce((sum, run) => sum + run[key].unanswered, 0)) /
        point.flatMap((run) => run[key].timesMs).length,
    );
  return {
    columns: [
      ...POINT,
      ...spreadColumns('p50', 'Median', 'ms'),
      ...spreadColumns('p99', '99th percentile', 'ms'),
      { key: 'unanswered', label: 'Unanswered', unit: '%' },
      ...RUNS,
    ],
    rows: rowsOf(sweep, runs, (point) => ({
      ...spread('p50', at(point, 0.5)),
      ...spread('p99', at(point, 0.99)),
      unanswered: unansweredPercent(point),
    })),
    charts: chartsOf(sweep, 'p99', '99th percentile of the round trip'),
  };
}

export function tablesOf(sweep: Sweep, runs: readonly Run[]): Table[] {
  const { rate, seconds } = sweep;
  const link = `a link of ${rate / 1e6} Mbit/s`;
  const control = runs[0]?.congestionControl;
  const doubts = [...new Set(runs.flatMap(({ notices }) => notices))];
  const [throughput, latency, underLoad] = TABLE_NAMES;
  return [
    {
      name: throughput,
      title: `One TCP stream (${control}) between two routers, over ${link}`,
      columns: [...POINT, ...spreadColumns('megabits', 'Throughput', 'Mbit/s'), ...RUNS],
      rows: rowsOf(sweep, runs, (point) =>
        spread(
          'megabits',
          point.map(({ megabits }) => megabits),
        ),
      ),
      charts: chartsOf(sweep, 'megabits', 'Throughput'),
      notes: [
        `The tunnel is gue, which is UDP, or gte, which is a TCP connection of this machine's kernel. The delay and the loss apply in each direction. The link has an MTU of ${Method.mtu} and a queue of ${Method.queueMs} ms.`,
        `Throughput is the data that the application received in ${seconds} s, after the stream's first ${Method.omittedSeconds} s. Each figure is the median of the runs, followed by the lowest and the highest. Every run has new routers, new network namespaces and its own seed.`,
        ...doubts.map((notice) => `The runs that are counted as doubtful had this notice: ${notice}`),
      ],
    },
    {
      name: latency,
      title: `Round trips of ${Method.messageBytes}-byte messages over TCP (${control}), on an idle tunnel`,
      ...latencyTable(sweep, runs, 'alone'),
      notes: [
        `A message is sent every ${Method.messageIntervalMs} ms for ${seconds * Method.aloneShare} s, whether or not the last one has been answered. One that has no answer ${Method.patienceSeconds} s after the end is unanswered, and counts with the time that it has waited. Where there are such messages, the true figures are higher.`,
      ],
    },
    {
      name: underLoad,
      title: `Round trips of ${Method.messageBytes}-byte messages over TCP (${control}), beside the stream`,
      ...latencyTable(sweep, runs, 'beside'),
      notes: [
        "The messages have their own TCP connection, but share the tunnel with the stream. In GTE they therefore also wait for the stream's lost segments, and behind its data in the tunnel's send buffer.",
      ],
    },
  ];
}
