import type { Table } from '@underpass/experiments';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { counted } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import { Bars } from './bars.tsx';
import { chartData, formatCell, headingOf, needsLogarithmicAxis } from './chart-data.ts';
import { Columns } from './columns.tsx';

function Figures({ table: { columns, rows, charts } }: { readonly table: Table }): VNode {
  const classOf = (key: string): string | undefined =>
    rows.some((row) => typeof row[key] === 'number') ? 'number' : undefined;
  return (
    <details class="panel" open={charts.length === 0}>
      <summary class="padded">
        The figures <span class="hint">{counted(rows.length, 'row')}</span>
      </summary>
      <div class="scrolls">
        <table class="table">
          <thead>
            <tr>
              {columns.map((column) => (
                <th key={column.key} class={classOf(column.key)}>
                  {headingOf(column)}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.map((row, index) => (
              <tr key={index}>
                {columns.map(({ key }) => (
                  <td key={key} class={classOf(key)}>
                    {formatCell(row[key])}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </details>
  );
}

/** One table of an experiment: its charts, how to read them, and its rows. */
export function ResultTable({ table }: { readonly table: Table }): VNode {
  const charts = useMemo(
    () => table.charts.map((chart) => ({ kind: chart.kind, data: chartData(table, chart) })),
    [table],
  );
  return (
    <section class="stack result">
      <h2>{table.title}</h2>
      <div class="chart-grid">
        {charts.map(({ kind, data }) => (
          <Panel
            key={data.title}
            title={data.title}
            hint={`${headingOf(data.yColumn)}${kind === 'line' && needsLogarithmicAxis(data) ? ', on a logarithmic axis' : ''}`}
          >
            {kind === 'line' ? <Columns data={data} /> : <Bars data={data} />}
          </Panel>
        ))}
        <ul class="notes">
          {table.notes.map((note) => (
            <li key={note}>{note}</li>
          ))}
        </ul>
      </div>
      <Figures table={table} />
    </section>
  );
}
