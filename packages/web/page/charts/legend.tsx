import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Swatch } from '../ui/parts.tsx';
import type { Series } from './line-chart.tsx';

export interface LegendColumn {
  readonly heading: string;
  text(series: Series): string;
}

export interface Isolation {
  readonly drawn: readonly Series[];
  toggle(label: string): void;
}

/** A click on a series in the legend shows it alone, and another shows all again. */
export function useIsolation(series: readonly Series[]): Isolation {
  const [isolated, setIsolated] = useState<string>();
  const alone = series.filter(({ label }) => label === isolated);
  return {
    drawn: alone.length > 0 ? alone : series,
    toggle: (label) => setIsolated(label === isolated ? undefined : label),
  };
}

interface LegendProps {
  /** What the series are. */
  readonly title?: string | undefined;
  readonly series: readonly Series[];
  readonly columns: readonly LegendColumn[];
  readonly isolation: Isolation;
}

export function Legend({ title, series, columns, isolation: { drawn, toggle } }: LegendProps): VNode {
  return (
    <table class="legend">
      <thead>
        <tr>
          <td class="legend-title">{title}</td>
          {columns.map(({ heading }, index) => (
            <th key={index}>{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {series.map((each) => (
          <tr key={each.label} class={drawn.includes(each) ? undefined : 'undrawn'}>
            <th scope="row">
              <button type="button" title="Show this alone, or all again" onClick={() => toggle(each.label)}>
                <Swatch color={each.color} />
                {each.label}
              </button>
            </th>
            {columns.map(({ text }, index) => (
              <td key={index}>{text(each)}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
