import './journey.css';
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import type { Journey, Plane } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatBytes, formatMs } from '../ui/format.ts';
import { useShortcuts } from '../ui/keys.ts';
import { PlaneChip, Route } from '../ui/parts.tsx';
import { isBad } from './anatomy.ts';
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

/** Where the packet was dropped or has a bad checksum, or else where it first shows its tunnel. */
function openingHop({ hops, plane }: Journey): number {
  const dropped = hops.findIndex(({ reason }) => reason !== undefined);
  if (dropped >= 0) return dropped;
  const unsound = hops.findIndex(({ checksums }) => checksums?.some(isBad));
  if (unsound >= 0) return unsound;
  return Math.max(
    0,
    hops.findIndex(({ layers }) => layers.some(({ name }) => name === plane)),
  );
}

const FLAWS: Readonly<Record<string, string>> = { bad: ' with a bad checksum', malformed: ', but malformed' };

function Verdict({ journey, planes }: JourneyProps): VNode {
  const { outcome, reason, plane, wire, replies } = journey;
  const flaw = FLAWS[journey.verdict] ?? '';
  const facts = [
    `${formatBytes(byteLength(journey.sent))} sent`,
    wire.length > 0 &&
      `${formatBytes(wireBytes(journey))} on the wire${wire.length > 1 ? ` in ${wire.length} frames` : ''}`,
    replies.length > 0 && `${counted(replies.length, 'ICMP error')} sent back`,
    formatMs(journey.latencyMs),
  ];
  return (
    <header>
      <h2 class={outcome === 'delivered' && !flaw ? 'good toned' : 'bad toned'} aria-live="polite">
        {outcome === 'delivered' ? `Delivered${flaw}` : `Dropped: ${reason}`}
      </h2>
      <Route from={journey.from} to={journey.to} />
      {plane && <PlaneChip planes={planes} name={plane} />}
      <span class="muted">{facts.filter(Boolean).join(' · ')}</span>
      <span class="row panel-tools">
        <span class="hint keys">
          <kbd>←</kbd> <kbd>→</kbd> step
        </span>
        <a href={linkTo('journey', { id: journey.id })}>Permalink</a>
        <a href={apiPath('packets', journey.id, 'journey.pcap')} download>
          journey.pcap
        </a>
      </span>
    </header>
  );
}

/** Where the two sites found no plane, what the sender had to offer is the cause. */
function Offer({ journey: { negotiation, reason } }: { readonly journey: Journey }): VNode | null {
  if (reason !== 'no-common-plane') return null;
  return (
    <p class="negotiation hint">
      The sender offered <code>{negotiation.offered.join(', ')}</code>.{' '}
      <a href={linkTo('negotiation')}>See what the receiver registered</a>.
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
      <Offer journey={journey} />
    </section>
  );
}
