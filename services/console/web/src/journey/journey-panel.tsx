import './journey.css';
import './packet.css';
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Journey, Plane } from '../api/types.ts';
import { counted, formatBytes, formatMs } from '../ui/format.ts';
import { useShortcuts } from '../ui/keys.ts';
import { PlaneChip, Route } from '../ui/parts.tsx';
import type { Pointer } from './choice.ts';
import { HopDetail } from './hop-detail.tsx';
import { HopRail } from './hop-rail.tsx';
import { byteLength, wireBytes } from './sizes.ts';

/** Where a journey opens. */
export interface Spotlight {
  readonly hop: number;
  readonly pointer?: Pointer | undefined;
}

interface JourneyProps {
  readonly journey: Journey;
  readonly planes: readonly Plane[];
}

/** Where the packet was dropped, or else where it first shows its tunnel. */
function openingHop({ hops, plane }: Journey): number {
  const dropped = hops.findIndex(({ reason }) => reason !== undefined);
  if (dropped >= 0) return dropped;
  return Math.max(
    0,
    hops.findIndex(({ layers }) => layers.some(({ name }) => name === plane)),
  );
}

function Verdict({ journey, planes }: JourneyProps): VNode {
  const { outcome, reason, plane, wire, replies } = journey;
  const facts = [
    `${formatBytes(byteLength(journey.sent))} sent`,
    wire.length > 0 &&
      `${formatBytes(wireBytes(journey))} on the wire${wire.length > 1 ? ` in ${wire.length} frames` : ''}`,
    replies.length > 0 && `${counted(replies.length, 'ICMP error')} sent back`,
    formatMs(journey.latencyMs),
  ];
  return (
    <header>
      <h2 class={outcome === 'delivered' ? 'good toned' : 'bad toned'} aria-live="polite">
        {outcome === 'delivered' ? 'Delivered' : `Dropped: ${reason}`}
      </h2>
      <Route from={journey.from} to={journey.to} />
      {plane && <PlaneChip planes={planes} name={plane} />}
      <span class="muted">{facts.filter(Boolean).join(' · ')}</span>
      <span class="hint panel-tools">
        <kbd>←</kbd> <kbd>→</kbd> step through the hops
      </span>
    </header>
  );
}

function Negotiation({ journey: { negotiation, plane, reason }, planes }: JourneyProps): VNode | null {
  const hadChoice = negotiation.offered.length > 1 && negotiation.accepted.length > 0;
  if (!hadChoice && reason !== 'no-common-plane') return null;
  return (
    <p class="row negotiation">
      <span class="hint">
        Offered, best first
        {negotiation.accepted.length < negotiation.offered.length && ' (struck out if not accepted)'}
      </span>
      {negotiation.offered.map((name) => {
        if (name === plane) return <PlaneChip key={name} planes={planes} name={name} />;
        return (
          <code key={name}>{negotiation.accepted.includes(name) ? name : <s class="muted">{name}</s>}</code>
        );
      })}
    </p>
  );
}

/** Give it a `key` that changes with the journey or the spotlight. */
export function JourneyPanel({
  journey,
  planes,
  spotlight,
}: JourneyProps & { readonly spotlight?: Spotlight | undefined }): VNode {
  const [current, setCurrent] = useState(spotlight?.hop ?? openingHop(journey));
  const [followed, setFollowed] = useState<Pointer>();
  const planeNames = useMemo(() => planes.map(({ name }) => name), [planes]);
  const hop = journey.hops[current];
  const isUnplacedDrop =
    journey.reason !== undefined && journey.hops.every(({ reason }) => reason === undefined);

  useShortcuts({
    ArrowLeft: () => setCurrent((index) => Math.max(0, index - 1)),
    ArrowRight: () => setCurrent((index) => Math.min(journey.hops.length - 1, index + 1)),
  });

  return (
    <section class="panel journey" aria-label="Journey">
      <Verdict journey={journey} planes={planes} />
      {isUnplacedDrop && <p class="notice bad">{journey.explanation}</p>}
      <HopRail hops={journey.hops} current={current} planeNames={planeNames} onChoose={setCurrent} />
      {hop && (
        <HopDetail
          key={current}
          journey={journey}
          hop={hop}
          planeNames={planeNames}
          pointer={followed ?? (current === spotlight?.hop ? spotlight.pointer : undefined)}
          onPoint={(pointer) => setFollowed(() => pointer)}
        />
      )}
      <Negotiation journey={journey} planes={planes} />
    </section>
  );
}
