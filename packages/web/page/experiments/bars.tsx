import type { VNode } from 'preact';
import { Bar, Swatch } from '../ui/parts.tsx';
import { type ChartData, formatFigure } from './chart-data.ts';

export function Bars({
  data: { x, series, seriesTitle, xColumn, yColumn },
}: {
  readonly data: ChartData;
}): VNode {
  const most = Math.max(...series.flatMap(({ values }) => values.map((value) => value ?? 0)));
  const full = yColumn.unit === '%' ? Math.max(100, most) : most;
  return (
    <div class="padded stack">
      {series.length > 1 && (
        <p class="row hint">
          {seriesTitle}:
          {series.map(({ label, color }) => (
            <span key={label}>
              <Swatch color={color} />
              {label}
            </span>
          ))}
        </p>
      )}
      <dl class="bars">
        {x.map((category, index) => (
          <div key={category}>
            <dt>{formatFigure(category, xColumn)}</dt>
            {series.map(({ label, color, values }) => {
              const value = values[index] ?? null;
              return (
                value !== null && (
                  <dd key={label} title={label}>
                    <Bar parts={[{ value, color }]} full={full} />
                    {formatFigure(value, yColumn)}
                  </dd>
                )
              );
            })}
          </div>
        ))}
      </dl>
    </div>
  );
}
