import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { CaptureReport, ListedPacket, Plane } from '../api/types.ts';
import { amend } from '../shell/route.ts';
import { type Options, Select } from '../ui/controls.tsx';
import { formatCount } from '../ui/format.ts';
import { NumberInput } from '../ui/inputs.tsx';
import { PlaneChip } from '../ui/parts.tsx';
import { PagedRows } from './paged-rows.tsx';
import { VerdictChip } from './verdicts.tsx';

interface ListProps {
  readonly capture: CaptureReport;
  readonly planes: readonly Plane[];
  readonly query: URLSearchParams;
  readonly chosen: number | undefined;
  /** The chosen packet, unless it was chosen only for being first in the list. */
  readonly named: number | undefined;
}

export const FILTERS = ['verdict', 'cause', 'plane', 'flow', 'outcome'] as const;

export const byCount = (counts: Readonly<Record<string, number>>): Options<string> =>
  Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([name, count]) => [name, `${name} (${formatCount(count)})`]);

function Filters({ capture, query }: ListProps): VNode {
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
    amend({ ...unfiltered, packet: index, offset: undefined });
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
              onChange={(chosen) => amend({ [key]: chosen, offset: undefined, packet: undefined })}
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
  const { capture, planes, query, chosen, named } = props;
  return (
    <PagedRows<ListedPacket>
      title={capture.outcomes ? 'Packets, as sent' : 'Packets'}
      path={apiPath('captures', capture.id, 'packets')}
      filters={Object.fromEntries(FILTERS.map((key) => [key, query.get(key) ?? undefined]))}
      count={capture.packets}
      chosen={chosen}
      around={named ?? 1}
      query={query}
      controls={<Filters {...props} />}
      cellsOf={(packet) => <Cells packet={packet} planes={planes} />}
      onFirst={onFirst}
    >
      <th class="number wide-only">Seconds</th>
      <th>Verdict</th>
      <th class="wide-only">Tunnel</th>
      <th class="gist">Summary</th>
      <th class="number wide-only">Bytes</th>
    </PagedRows>
  );
}
