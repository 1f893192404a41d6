import { type ChartData, type ChartSeries, headingOf } from '../charts.ts';
import { cellText } from '../format.ts';
import { colourOf, element, INK, LINE_HEIGHT, line, text, widthOf } from './markup.ts';
import { positionScale, valueScale } from './scale.ts';

export interface Drawing {
  readonly markup: string;
  readonly height: number;
}

const GAP = 8;
/** From the middle of a line of text down to its baseline. */
const BASELINE = 4;
const AXIS_HEIGHT = 2 * LINE_HEIGHT + GAP;
const LINE_PLOT_HEIGHT = 220;
const BAR_HEIGHT = 14;
/** Results often coincide, so each series' markers are set this far beside the last one's. The lines stay true. */
const DODGE = 5;
const MARKERS = [
  'M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0',
  'M-3-3h6v6h-6z',
  'M0-4.5l4 7.5h-8z',
  'M0-4.5l4 4.5l-4 4.5l-4-4.5z',
];

const CENTRED = { 'text-anchor': 'middle' };
const TO_THE_RIGHT = { 'text-anchor': 'end' };

/** Series differ in shape as well as colour, for a report that is printed in grey. */
export function marker(index: number, x: number, y: number): string {
  const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
  return element('path', { d: MARKERS[index % MARKERS.length], transform, fill: colourOf(index) });
}

function whisker(x: number, low: number, high: number, colour: string): string {
  return line(x, low, x, high, colour) + [low, high].map((y) => line(x - 3, y, x + 3, y, colour)).join('');
}

export function linePlot(data: ChartData, width: number): Drawing {
  const [across, up] = [positionScale(data), valueScale(data, 'line')];
  const left = LINE_HEIGHT + 2 * GAP + Math.max(...up.ticks.map((tick) => widthOf(cellText(tick))));
  const [top, bottom, inset] = [GAP, GAP + LINE_PLOT_HEIGHT, 3 * GAP];
  const xOf = (value: number): number => left + inset + across.share(value) * (width - left - 2 * inset);
  const yOf = (value: number): number => bottom - up.share(value) * LINE_PLOT_HEIGHT;

  const drawSeries = ({ index, values, lows, highs }: ChartSeries, nth: number): string => {
    const points = across.ticks
      .map((tick, at) => ({ x: xOf(tick), at }))
      .flatMap(({ x, at }) =>
        typeof values[at] === 'number' ? { x, y: yOf(values[at]), low: lows[at], high: highs[at] } : [],
      )
      .sort((a, b) => a.x - b.x);
    const aside = (nth - (data.series.length - 1) / 2) * DODGE;
    const stroke = colourOf(index);
    const path = points.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join(' ');
    return [
      element('polyline', { points: path, fill: 'none', stroke, 'stroke-width': 1.5 }),
      ...points.map(({ x, low, high }) =>
        typeof low === 'number' && typeof high === 'number'
          ? whisker(x + aside, yOf(low), yOf(high), stroke)
          : '',
      ),
      ...points.map(({ x, y }) => marker(index, x + aside, y)),
    ].join('');
  };

  let labelledTo = 0;
  const drawTick = (tick: number): string => {
    const [x, label] = [xOf(tick), cellText(tick)];
    const fits = x - widthOf(label) / 2 > labelledTo;
    if (fits) labelledTo = x + widthOf(label) / 2;
    return (
      line(x, bottom, x, bottom + BASELINE, INK.faint) +
      (fits ? text(label, x, bottom + LINE_HEIGHT, CENTRED) : '')
    );
  };

  const markup = [
    ...up.ticks.map(
      (tick) =>
        line(left, yOf(tick), width, yOf(tick), INK.grid) +
        text(cellText(tick), left - GAP, yOf(tick) + BASELINE, TO_THE_RIGHT),
    ),
    line(left, bottom, width, bottom, INK.faint),
    ...across.ticks.toSorted((a, b) => a - b).map(drawTick),
    text(across.heading, (left + width) / 2, bottom + AXIS_HEIGHT - BASELINE, CENTRED),
    text(up.heading, -(top + bottom) / 2, LINE_HEIGHT - BASELINE, { ...CENTRED, transform: 'rotate(-90)' }),
    ...data.series.map(drawSeries),
  ];
  return { markup: markup.join(''), height: bottom + AXIS_HEIGHT };
}

/** The bars lie on their side, as the names of the categories are long. Each ends in its value. */
export function barPlot(data: ChartData, width: number): Drawing {
  const scale = valueScale(data, 'bar');
  const labels = data.x.map(cellText);
  const heading = headingOf(data.xColumn);
  const left = GAP + Math.max(...[heading, ...labels].map(widthOf));
  const right = width - GAP - widthOf(cellText(scale.ticks.at(-1))) - GAP;
  const xOf = (value: number): number => left + scale.share(value) * (right - left);
  const groupHeight = data.series.length * BAR_HEIGHT + GAP;
  const top = LINE_HEIGHT;
  const bottom = top + labels.length * groupHeight;

  const drawGroup = (label: string, at: number): string => {
    const start = top + at * groupHeight + GAP / 2;
    const bars = data.series.map(({ index, values }, nth) => {
      const [value = null, y] = [values[at], start + nth * BAR_HEIGHT];
      const end = xOf(value ?? 0);
      return (
        element('rect', { x: left, y, width: end - left, height: BAR_HEIGHT - 2, fill: colourOf(index) }) +
        text(cellText(value), end + BASELINE, y + BAR_HEIGHT - BASELINE, { 'font-size': 11, fill: INK.faint })
      );
    });
    return (
      text(label, left - GAP, start + (groupHeight - GAP) / 2 + BASELINE - 1, TO_THE_RIGHT) + bars.join('')
    );
  };

  const markup = [
    text(heading, left - GAP, top - BASELINE, { ...TO_THE_RIGHT, fill: INK.faint }),
    ...scale.ticks.map((tick) => line(xOf(tick), top, xOf(tick), bottom, tick === 0 ? INK.faint : INK.grid)),
    ...scale.ticks.map((tick) => text(cellText(tick), xOf(tick), bottom + LINE_HEIGHT, CENTRED)),
    text(scale.heading, (left + right) / 2, bottom + AXIS_HEIGHT - BASELINE, CENTRED),
    ...labels.map(drawGroup),
  ];
  return { markup: markup.join(''), height: bottom + AXIS_HEIGHT };
}
