// A long list of numbered packets, a page at a time. The address names the page and the chosen packet.

import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { api, type Query, queryString } from '../api/client.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-loaded.ts';
import { amend, amendedLink } from '../shell/route.ts';
import { counted, formatCount } from '../ui/format.ts';
import { useShortcuts } from '../ui/keys.ts';
import { Pager } from '../ui/pager.tsx';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { Empty, Pending } from '../ui/states.tsx';

const PAGE_SIZE = 100;

interface Numbered {
  readonly index: number;
}

interface Page<Row> {
  readonly total: number;
  readonly offset: number;
  readonly packets: readonly Row[];
}

interface PagedRowsProps<Row> {
  readonly title: string;
  readonly path: string;
  readonly filters: Query;
  /** How many packets there are with no filter. */
  readonly count: number;
  readonly chosen: number | undefined;
  /** The packet whose page opens if the address names no page. It is the chosen one, unless given. */
  readonly around?: number;
  readonly query: URLSearchParams;
  readonly controls: VNode;
  cellsOf(row: Row): VNode;
  /** Tells the first packet of the page. */
  onFirst?(index: number | undefined): void;
  /** The headings of the cells. */
  readonly children: ComponentChildren;
}

function Rows<Row extends Numbered>({
  page,
  chosen,
  cellsOf,
  children,
}: PagedRowsProps<Row> & { readonly page: Page<Row> }): VNode {
  const pane = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const row = pane.current?.querySelector<HTMLElement>('[aria-current=true]');
    if (!pane.current || !row) return;
    if (pane.current.matches(':focus-within')) row.querySelector('a')?.focus({ preventScroll: true });
    const { scrollTop, clientHeight } = pane.current;
    const isInSight =
      row.offsetTop - row.offsetHeight >= scrollTop &&
      row.offsetTop + row.offsetHeight <= scrollTop + clientHeight;
    if (!isInSight) pane.current.scrollTo({ top: row.offsetTop - clientHeight / 2 });
  }, [chosen, page]);

  return (
    <div class="scrolls packet-rows" tabindex={-1} ref={pane}>
      <table class="table">
        <thead>
          <tr>
            <th class="number">No.</th>
            {children}
          </tr>
        </thead>
        <tbody>
          {page.packets.map((row) => (
            <tr key={row.index} aria-current={row.index === chosen}>
              <td class="number">
                <a
                  href={amendedLink({ packet: row.index, offset: page.offset })}
                  aria-label={`Packet ${row.index}`}
                >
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

/** ← and → choose the neighbours of the chosen packet, and turn the page at its ends. */
export function PagedRows<Row extends Numbered>(props: PagedRowsProps<Row>): VNode {
  const { title, path, filters, count, chosen, around = chosen, query, controls, onFirst } = props;
  const pathAt = (place: Query, limit: number): string => path + queryString({ ...filters, ...place, limit });
  const place = query.has('offset') ? { offset: query.get('offset') ?? 0 } : { around };
  const { value, former, error } = usePolled<Page<Row>>(pathAt(place, PAGE_SIZE));
  const page = value ?? former;
  const first = value?.packets[0]?.index;
  useEffect(() => value && onFirst?.(first), [value, onFirst]);

  const turning = useAction();
  const list = useRef<HTMLDivElement>(null);
  const choose = (row: Row | undefined, position: number): void => {
    if (row === undefined) return;
    // Whatever has the focus below the list is about to be replaced.
    if (document.activeElement?.closest('.chosen-packet, .packet-rows'))
      list.current?.querySelector<HTMLElement>('.packet-rows')?.focus({ preventScroll: true });
    amend({ packet: row.index, offset: position - (position % PAGE_SIZE) }, 'replace');
  };
  const step = (by: number): void => {
    if (page === undefined) return;
    const next = page.packets.findIndex(({ index }) => index === chosen) + by;
    const position = page.offset + next;
    if (page.packets[next]) choose(page.packets[next], position);
    else if (position >= 0 && position < page.total)
      turning.run(async () =>
        choose((await api.get<Page<Row>>(pathAt({ offset: position }, 1))).packets[0], position),
      );
  };
  useShortcuts({ ArrowLeft: () => step(-1), ArrowRight: () => step(1) });

  return (
    <div ref={list} aria-busy={!value && !error}>
      <Panel
        title={title}
        hint={page && `${formatCount(page.total)} of ${counted(count, 'packet')}`}
        tools={
          page && (
            <Pager
              noun="packets"
              offset={page.offset}
              size={PAGE_SIZE}
              total={page.total}
              onChange={(offset) => amend({ offset })}
            />
          )
        }
      >
        {controls}
        <Refusals of={turning} />
        {page === undefined && <Pending what="list of packets" error={error} />}
        {page?.total === 0 && <Empty title="No packet matches" />}
        {page && page.total > 0 && <Rows {...props} page={page} />}
      </Panel>
    </div>
  );
}
