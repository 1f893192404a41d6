// A tunnel's two ends, the hosts behind them and the path between, with a fault marked where it lies.

import type { VNode } from 'preact';
import type { Diagnosis } from '../api/types.ts';
import { counted, formatCount } from '../ui/format.ts';

export type Finding = Diagnosis['findings'][number];
export type Tunnel = Diagnosis['tunnels'][number];
type Direction = Tunnel['directions'][number];

/** A direction has one entry for each port and instance. */
const MOST_ENTRIES_DRAWN = 3;

interface PictureProps {
  /** Undefined if the packets were captured outside any tunnel. The ends are then the hosts themselves. */
  readonly tunnel: Tunnel | undefined;
  readonly finding?: Finding | undefined;
  readonly captures: Diagnosis['captures'];
}

export function directionInWords({ packets, lost, port, instance }: Direction): string {
  return [
    counted(packets, 'packet'),
    lost && `${formatCount(lost)} lost`,
    port !== undefined && `port\u00a0${port}`,
    instance !== undefined && `VNI\u00a0${instance}`,
  ]
    .filter(Boolean)
    .join(' · ');
}

function Marker({ finding: { cause, place } }: { readonly finding: Finding }): VNode {
  const detail = [place.address && `at ${place.address}`, place.device && `last seen on ${place.device}`];
  return (
    <span class="fault-marker">
      <strong>✕ {cause}</strong> {detail.filter(Boolean).join(', ')}
    </span>
  );
}

function End({ address, finding, captures, tunnel }: PictureProps & { readonly address: string }): VNode {
  const { from, to, at } = finding?.place ?? {};
  const isAtFault = (at === 'sender' && from === address) || (at === 'receiver' && to === address);
  return (
    <div class={isAtFault ? 'spot end at-fault' : 'spot end'} data-spot={address}>
      <span class="hint">{tunnel ? `${tunnel.plane} endpoint` : 'host'}</span>
      <code>{address}</code>
      {captures.map(
        (capture, index) =>
          capture.at === address && (
            <span key={index} class="hint">
              captured in <bdi>{capture.name}</bdi>
            </span>
          ),
      )}
      {finding && isAtFault && <Marker finding={finding} />}
    </div>
  );
}

function HostsBehind({
  address,
  finding,
}: Pick<PictureProps, 'finding'> & { readonly address: string }): VNode {
  const isAtFault = finding?.place.at === 'beyond' && finding.place.to === address;
  return (
    <div class={isAtFault ? 'spot hosts at-fault' : 'spot hosts'} data-spot={`behind ${address}`}>
      <span class="hint">its hosts</span>
      {isAtFault && <Marker finding={finding} />}
    </div>
  );
}

function Arrow({
  from,
  isBack,
  tunnel,
  finding,
}: PictureProps & { readonly from: string; readonly isBack: boolean }): VNode {
  const entries = tunnel?.directions.filter((direction) => direction.from === from) ?? [];
  const fails = finding?.place.from === from && finding.place.at !== 'beyond';
  const look = fails ? 'bad' : entries.length === 0 ? 'idle' : tunnel?.state === 'answered' ? 'good' : '';
  return (
    <div class={`course ${look} ${isBack ? 'back' : ''}`} data-spot={`from ${from}`}>
      <span class="course-words">
        <span class="unseen">From {from}: </span>
        {entries.slice(0, MOST_ENTRIES_DRAWN).map((entry, index) => (
          <span key={index}>{directionInWords(entry)}</span>
        ))}
        {entries.length > MOST_ENTRIES_DRAWN && <span>and {entries.length - MOST_ENTRIES_DRAWN} more</span>}
        {tunnel && entries.length === 0 && <span>no tunnel packet seen</span>}
      </span>
      <span class="course-line">{fails && finding.place.at === 'path' && <Marker finding={finding} />}</span>
    </div>
  );
}

export function PathPicture(props: PictureProps): VNode {
  const { tunnel, finding } = props;
  const { from = '', to = '' } = finding?.place ?? {};
  // A fault may concern an address that is not an end of its tunnel, and must still be drawn.
  const isOnTunnel =
    tunnel !== undefined && (!finding || [from, to].every((end) => tunnel.ends.includes(end)));
  const [near, far] = isOnTunnel ? tunnel.ends : [from, to];
  const hasHosts = tunnel !== undefined || finding?.place.at === 'beyond';
  return (
    <figure class="path-picture" aria-label={`The path between ${near} and ${far}`}>
      <div class="spots">
        {hasHosts && <HostsBehind address={near} finding={finding} />}
        <End address={near} {...props} />
        <div class="courses">
          <Arrow from={near} isBack={false} {...props} />
          <Arrow from={far} isBack {...props} />
        </div>
        <End address={far} {...props} />
        {hasHosts && <HostsBehind address={far} finding={finding} />}
      </div>
      {finding?.place.at === 'unknown' && (
        <figcaption class="hint">The red direction fails. The packets do not show where along it.</figcaption>
      )}
    </figure>
  );
}
