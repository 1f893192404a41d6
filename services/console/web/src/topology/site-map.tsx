// One site in the middle, and its paths to the others around it.

import type { CSSProperties, VNode } from 'preact';
import type { Testbed } from '../api/testbed.ts';
import type { PathReport, SiteView } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { tone } from '../ui/colors.ts';
import { formatPacketRate } from '../ui/format.ts';
import { linkSummary } from './link-summary.ts';
import { isBusy, type Paths, pathColor, planeInUse } from './paths.ts';

/** In percent of the map. */
interface Point {
  readonly x: number;
  readonly y: number;
}

const CENTRE: Point = { x: 50, y: 50 };
const RADIUS: Point = { x: 41, y: 42 };
/** How far along its line a path's label sits. */
const LABEL_REACH = 0.6;

interface MapProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
  readonly site: SiteView;
  /** The far end of the link that is being edited. */
  readonly chosenPeer: string | undefined;
}

interface SpokeProps extends MapProps {
  readonly peer: SiteView;
  /** The share of a full turn, clockwise from the right. */
  readonly turn: number;
}

function pointAt(turn: number, reach = 1): Point {
  const angle = 2 * Math.PI * turn;
  return {
    x: CENTRE.x + reach * RADIUS.x * Math.cos(angle),
    y: CENTRE.y + reach * RADIUS.y * Math.sin(angle),
  };
}

const placed = ({ x, y }: Point): CSSProperties => ({ left: `${x}%`, top: `${y}%` });

function SiteNode({
  site,
  at,
  isCentre,
}: {
  readonly site: SiteView;
  readonly at: Point;
  readonly isCentre: boolean;
}): VNode {
  return (
    <a
      class="map-site"
      style={placed(at)}
      href={linkTo('topology', { site: site.name })}
      aria-current={isCentre}
      title={site.name}
    >
      <strong class="clipped">
        <bdi>{site.name}</bdi>
      </strong>
      <span class="hint clipped">{site.external ? 'external' : site.eids[0]}</span>
    </a>
  );
}

function SpokeLine({ testbed, paths, site, peer, turn }: SpokeProps): VNode {
  const [outward, inward] = [paths.between(site.name, peer.name), paths.between(peer.name, site.name)];
  const { x, y } = pointAt(turn);
  const ends = { x1: `${CENTRE.x}%`, y1: `${CENTRE.y}%`, x2: `${x}%`, y2: `${y}%` };
  return (
    <g style={tone(pathColor(testbed.planes, outward))}>
      <line class={outward?.plane ? 'wire' : 'wire broken'} {...ends} />
      {isBusy(outward) && <line class="packets" {...ends} />}
      {isBusy(inward) && (
        <line class="packets inward" style={tone(pathColor(testbed.planes, inward))} {...ends} />
      )}
    </g>
  );
}

function Rates({
  path,
  direction,
}: {
  readonly path: PathReport | undefined;
  readonly direction: string;
}): VNode | null {
  if (path === undefined || !isBusy(path)) return null;
  return (
    <span>
      {formatPacketRate(path.packetsPerSecond)} {direction}
      {path.dropsPerSecond > 0 && <span class="bad toned"> ✕ {formatPacketRate(path.dropsPerSecond)}</span>}
    </span>
  );
}

function SpokeLabel({ testbed, paths, site, peer, turn, chosenPeer }: SpokeProps): VNode | null {
  const [outward, inward] = [paths.between(site.name, peer.name), paths.between(peer.name, site.name)];
  if (outward === undefined) return null;
  const [plane, planeBack] = [planeInUse(outward), planeInUse(inward)];
  const summary = linkSummary(testbed.writtenLink(site.name, peer.name));
  return (
    <a
      class="map-path"
      style={{ ...placed(pointAt(turn, LABEL_REACH)), ...tone(pathColor(testbed.planes, outward)) }}
      href={linkTo('topology', { site: site.name, peer: peer.name })}
      aria-current={peer.name === chosenPeer}
    >
      <span class="unseen">Link to {peer.name}: </span>
      <span class="chip">{plane ?? outward.reason}</span>
      {planeBack !== plane && <span class="muted">{planeBack ?? 'none'} back</span>}
      {summary && <span class="warn toned clipped">{summary}</span>}
      <Rates path={outward} direction="out" />
      <Rates path={inward} direction="in" />
    </a>
  );
}

export function SiteMap({ peers, ...map }: MapProps & { readonly peers: readonly SiteView[] }): VNode {
  const spokes = peers.map((peer, index) => ({ ...map, peer, turn: index / peers.length }));
  return (
    <div class="map">
      <svg aria-hidden="true">
        {spokes.map((spoke) => (
          <SpokeLine key={spoke.peer.name} {...spoke} />
        ))}
      </svg>
      {[
        <SiteNode key={map.site.name} site={map.site} at={CENTRE} isCentre />,
        ...spokes.flatMap((spoke) => [
          // No site's name holds a line feed, so the keys cannot clash.
          <SpokeLabel key={`${spoke.peer.name}\n`} {...spoke} />,
          <SiteNode key={spoke.peer.name} site={spoke.peer} at={pointAt(spoke.turn)} isCentre={false} />,
        ]),
      ]}
    </div>
  );
}
