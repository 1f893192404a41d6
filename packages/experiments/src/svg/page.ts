// Lays an experiment's charts out as one SVG file, which needs no script, font file or style sheet.

import { type ChartData, chartData } from '../charts.ts';
import type { Chart, ExperimentResult, Table } from '../result.ts';
import { colourOf, element, escaped, FONT_SIZE, INK, LINE_HEIGHT, movedBy, text, widthOf } from './markup.ts';
import { barPlot, type Drawing, linePlot, marker } from './plots.ts';

const PANEL_WIDTH = 540;
const MARGIN = 20;
const PANEL_GAP = 36;
const TITLE_HEIGHT = 36;
const MOST_COLUMNS = 2;
const KEY_WIDTH = 16;
const BOLD = { 'font-weight': 'bold' };

function stacked(parts: readonly Drawing[]): Drawing {
  return parts.reduce((above, { markup, height }) => ({
    markup: above.markup + movedBy(0, above.height, markup),
    height: above.height + height,
  }));
}

function paragraph(words: string, style: Readonly<Record<string, string>>): Drawing {
  const lines =
    words.match(new RegExp(`\\S.{0,${Math.floor(PANEL_WIDTH / widthOf('n'))}}(?=\\s|$)`, 'g')) ?? [];
  const markup = lines.map((each, index) => text(each, 0, FONT_SIZE + index * LINE_HEIGHT, style)).join('');
  return { markup, height: lines.length * LINE_HEIGHT };
}

function legend({ seriesTitle, series }: ChartData, kind: Chart['kind']): Drawing {
  if (seriesTitle === undefined) return { markup: '', height: LINE_HEIGHT / 2 };
  let [x, y] = [widthOf(`${seriesTitle}: `), LINE_HEIGHT + 2];
  let markup = text(`${seriesTitle}:`, 0, y, { fill: INK.faint });
  for (const { label, index } of series) {
    const width = KEY_WIDTH + widthOf(label);
    if (x + width > PANEL_WIDTH) [x, y] = [0, y + LINE_HEIGHT];
    markup +=
      kind === 'line'
        ? marker(index, x + 6, y - 4)
        : element('rect', { x, y: y - 10, width: 11, height: 11, fill: colourOf(index) });
    markup += text(label, x + KEY_WIDTH, y);
    x += width + KEY_WIDTH;
  }
  return { markup, height: y + LINE_HEIGHT / 2 };
}

function panel(table: Table, chart: Chart): Drawing {
  const data = chartData(table, chart);
  return stacked([
    paragraph(chart.title, BOLD),
    paragraph([table.title, chart.spread?.caption].filter(Boolean).join('. '), { fill: INK.faint }),
    legend(data, chart.kind),
    (chart.kind === 'line' ? linePlot : barPlot)(data, PANEL_WIDTH),
  ]);
}

/** Draws every chart of the result's tables, or only the one of this `number`, counted from 1. */
export function formatSvg({ title, summary, tables }: ExperimentResult, number?: number): string {
  const all = tables.flatMap((table) => table.charts.map((chart) => panel(table, chart)));
  const panels = number === undefined ? all : all.slice(number - 1, number);
  if (all.length === 0) throw new RangeError('this table has no chart');
  if (panels.length === 0)
    throw new RangeError(`there is no chart ${number}; choose from 1 to ${all.length}`);

  const columns = Math.min(MOST_COLUMNS, panels.length);
  let markup = text(title, MARGIN, MARGIN + LINE_HEIGHT, { ...BOLD, 'font-size': 18 });
  let y = MARGIN + TITLE_HEIGHT;
  for (let first = 0; first < panels.length; first += columns) {
    const row = panels.slice(first, first + columns);
    markup += row
      .map((each, index) => movedBy(MARGIN + index * (PANEL_WIDTH + PANEL_GAP), y, each.markup))
      .join('');
    y += Math.max(...row.map(({ height }) => height)) + PANEL_GAP;
  }
  const size = {
    width: columns * (PANEL_WIDTH + PANEL_GAP) - PANEL_GAP + 2 * MARGIN,
    height: y - PANEL_GAP + MARGIN,
  };
  return element(
    'svg',
    {
      xmlns: 'http://www.w3.org/2000/svg',
      ...size,
      viewBox: `0 0 ${size.width} ${size.height}`,
      role: 'img',
      'font-family': 'Helvetica, Arial, sans-serif',
      'font-size': FONT_SIZE,
      fill: INK.text,
    },
    `\n${element('title', {}, escaped(title))}${element('desc', {}, escaped(summary))}${element('rect', { ...size, fill: '#ffffff' })}${markup}`,
  );
}
