import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { apiPath, type Query, queryString } from '../api/client.ts';
import type { CaptureReport, ListedPacket, PacketList as Page, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-polled.ts';
import { amendedLink } from '../shell/route.ts';
import { NumberInput, type Options, Select } from '../ui/controls.tsx';
import { counted, formatCount } from '../ui/format.ts';
import { Pager } from '../ui/pager.tsx';
import { Panel, PlaneChip } from '../ui/parts.tsx';
import { Empty, Pending } from '../ui/states.tsx';
import { ChoosableRows, offsetOfPage, PAGE_SIZE } from './choosable-rows.tsx';
import { VerdictChip } from './verdicts.tsx';

interface ListProps {
  readonly capture: CaptureReport;
  readonly planes: readonly Plane[];
  readonly query: URLSearchParams;
  readonly chosen: number | undefined;
}

const FILTERS = ['verdict', 'cause', 'plane', 'flow', 'outcome'] as const;

export const byCount = (counts: Readonly<Record<string, number>>): Options<string> =>
  Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([name, count]) => [name, `${name} (${formatCount(count)})`]);

function Filters({ capture, query }: ListProps): VNode {
  const go = (changes: Query): void => location.assign(amendedLink(query, changes));
  const filters: readonly (readonly [
    key: (typeof FILTERS)[number],
    label: string,
    options: Options<string>,
  ])[] = [
    ['verdict', 'Verdict', byCount(capture.verdicts)],
    [
      'cause',
      'Cause',
      byCount(Object.fromEntries(capture.causes.map(({ cause, packets }) => [cause, packets]))),
    ],
    ['plane', 'Tunnel', byCount(capture.planes)],
    ['flow', 'Flow', capture.flows.map(({ flow, packets }) => [flow, `${flow} (${formatCount(packets)})`])],
    ['outcome', 'Outcome', byCount(capture.outcomes ?? {})],
  ];
  const jumpTo = (packet: number | undefined): void => {
    if (packet === undefined) return;
    const index = Math.max(1, Math.min(capture.packets, Math.round(packet)));
    const unfiltered = Object.fromEntries(FILTERS.map((key) => [key, undefined]));
    go({ ...unfiltered, packet: index, offset: undefined });
  };
  return (
    <div class="padded form-row">
      {filters.map(([key, label, options]) => {
        const value = query.get(key) ?? undefined;
        const isListed = value === undefined || options.some(([each]) => each === value);
        return (
          options.length > 0 && (
            <Select<string | undefined>
              key={key}
              label={label}
              options={[[undefined, 'any'], ...options, ...(isListed ? [] : [[value, value] as const])]}
              value={value}
              onChange={(chosen) => go({ [key]: chosen, offset: undefined, packet: undefined })}
            />
          )
        );
      })}
      <NumberInput label="Go to packet" value={undefined} onChange={jumpTo} />
    </div>
  );
}

function Cells({
  packet,
  planes,
}: {
  readonly packet: ListedPacket;
  readonly planes: readonly Plane[];
}): VNode {
  const { time, verdict, outcome, summary, length } = packet;
  return (
    <>
      <td class="number muted wide-only">{time.toFixed(6)}</td>
      <td class="tags">
        <VerdictChip verdict={verdict} />{' '}
        {outcome && <span class={outcome === 'delivered' ? 'chip neutral' : 'chip bad'}>{outcome}</span>}
      </td>
      <td class="tags wide-only">
        {packet.planes.map((name) => (
          <PlaneChip key={name} planes={planes} name={name} />
        ))}
      </td>
      <td class="gist" title={summary}>
        {summary}
      </td>
      <td class="number muted wide-only">{formatCount(length)}</td>
    </>
  );
}

export function PacketList({
  onFirst,
  ...props
}: ListProps & { onFirst(index: number | undefined): void }): VNode {
  const { capture, planes, query, chosen } = props;
  const isFiltered = FILTERS.some((key) => query.has(key));
  const offset = Number(query.get('offset') ?? (isFiltered ? 0 : offsetOfPage(chosen)));
  const filters = Object.fromEntries(FILTERS.map((key) => [key, query.get(key) ?? undefined]));
  const { value: page, error } = usePolled<Page>(
    apiPath('captures', capture.id, 'packets') + queryString({ ...filters, offset, limit: PAGE_SIZE }),
  );
  // Until the reader chooses, the first packet of the list is open.
  const first = page?.packets[0]?.index;
  useEffect(() => onFirst(first), [first, onFirst]);
  const turnTo = (next: number): void => location.assign(amendedLink(query, { offset: next }));
  return (
    <Panel
      title="Packets"
      hint={page && `${formatCount(page.total)} of ${counted(capture.packets, 'packet')}`}
      tools={
        page && <Pager noun="packets" offset={offset} size={PAGE_SIZE} total={page.total} onChange={turnTo} />
      }
    >
      <Filters {...props} />
      {page === undefined && <Pending what="the packets" error={error} />}
      {page?.total === 0 && <Empty title="No packet matches" />}
      {page && page.total > 0 && (
        <ChoosableRows
          rows={page.packets}
          chosen={chosen}
          query={query}
          cellsOf={(packet) => <Cells packet={packet} planes={planes} />}
        >
          <th class="number wide-only">Seconds</th>
          <th>Verdict</th>
          <th class="wide-only">Tunnel</th>
          <th class="gist">Summary</th>
          <th class="number wide-only">Bytes</th>
        </ChoosableRows>
      )}
    </Panel>
  );
}
