import { type ChartData, headingOf, isWide } from '../charts.ts';

const MOST_TICKS = 6;

export interface Scale {
  readonly heading: string;
  readonly ticks: readonly number[];
  /** Where a value lies on the axis, from 0 to 1. */
  share(value: number): number;
}

const countTo = (count: number): number[] => Array.from({ length: count + 1 }, (_, index) => index);

function linear(heading: string, most: number): Scale {
  const magnitude = 10 ** Math.floor(Math.log10(most / MOST_TICKS));
  const step = magnitude * ([1, 2, 5].find((each) => most / (each * magnitude) <= MOST_TICKS) ?? 10);
  const steps = Math.ceil(most / step);
  return {
    heading,
    ticks: countTo(steps).map((index) => index * step),
    share: (value) => value / (steps * step),
  };
}

/** Zero has no logarithm, so it gets a place of its own, one step below the smallest power of ten. */
function logarithmic(heading: string, values: readonly number[]): Scale {
  const exponents = values.filter((value) => value > 0).map(Math.log10);
  const [first, last] = [Math.floor(Math.min(...exponents)), Math.ceil(Math.max(...exponents))];
  const hasZero = exponents.length < values.length;
  const origin = hasZero ? first - 1 : first;
  return {
    heading: `${heading} (log scale)`,
    ticks: [...(hasZero ? [0] : []), ...countTo(last - first).map((index) => 10 ** (first + index))],
    share: (value) => (value > 0 ? (Math.log10(value) - origin) / (last - origin) : 0),
  };
}

/** The length of a bar means nothing on a logarithmic axis, so bars never get one. */
export function valueScale({ series, yColumn }: ChartData, kind: 'line' | 'bar'): Scale {
  const values = series
    .flatMap(({ values, lows, highs }) => [...values, ...lows, ...highs])
    .filter((value) => value !== null);
  const heading = headingOf(yColumn);
  return kind === 'line' && isWide(values)
    ? logarithmic(heading, values)
    : linear(heading, Math.max(0, ...values) || 1);
}

/** The axis of a line chart's numeric `x`, with a tick at each point that was measured. */
export function positionScale({ x, xColumn }: ChartData): Scale {
  const ticks = x.map(Number);
  const isLogarithmic = isWide(ticks) && ticks.every((tick) => tick > 0);
  const place = isLogarithmic ? Math.log10 : Number;
  const [first, last] = [place(Math.min(...ticks)), place(Math.max(...ticks))];
  return {
    heading: headingOf(xColumn) + (isLogarithmic ? ' (log scale)' : ''),
    ticks,
    share: (value) => (last > first ? (place(value) - first) / (last - first) : 0.5),
  };
}
