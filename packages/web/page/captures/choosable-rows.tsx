import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { amendedLink } from '../shell/route.ts';
import { useShortcuts } from '../ui/keys.ts';

export const PAGE_SIZE = 100;

/** Where the page starts that has this packet, in a list of them all. */
export const offsetOfPage = (index = 1): number =>
  Math.max(0, PAGE_SIZE * Math.floor((index - 1) / PAGE_SIZE));

interface RowsProps<Row> {
  readonly rows: readonly Row[];
  readonly chosen: number | undefined;
  readonly query: URLSearchParams;
  cellsOf(row: Row): VNode;
  /** The headings of those cells. */
  readonly children: ComponentChildren;
}

/** Numbered packets, of which the address names one. ← and → choose its neighbours. */
export function ChoosableRows<Row extends { readonly index: number }>(props: RowsProps<Row>): VNode {
  const { rows, chosen, query, cellsOf, children } = props;
  const pane = useRef<HTMLDivElement>(null);
  const linkToRow = ({ index }: Row): string => amendedLink(query, { packet: index });
  const step = (by: number): void => {
    const row = rows[rows.findIndex(({ index }) => index === chosen) + by];
    if (row) location.replace(linkToRow(row));
  };
  useShortcuts({ ArrowLeft: () => step(-1), ArrowRight: () => step(1) });
  useEffect(() => {
    const row = pane.current?.querySelector<HTMLElement>('[aria-current=true]');
    if (!pane.current || !row) return;
    const { scrollTop, clientHeight } = pane.current;
    const isInSight =
      row.offsetTop - row.offsetHeight >= scrollTop &&
      row.offsetTop + row.offsetHeight <= scrollTop + clientHeight;
    if (!isInSight) pane.current.scrollTo({ top: row.offsetTop - clientHeight / 2 });
  }, [chosen, rows]);

  return (
    <div class="scrolls packet-rows" ref={pane}>
      <table class="table">
        <thead>
          <tr>
            <th class="number">No.</th>
            {children}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.index} aria-current={row.index === chosen}>
              <td class="number">
                <a href={linkToRow(row)} aria-label={`Packet ${row.index}`}>
                  {row.index}
                </a>
              </td>
              {cellsOf(row)}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
