import type { VNode } from 'preact';
import type { Testbed } from '../api/testbed.ts';
import type { PathReport, Plane, SiteView } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { tone } from '../ui/colors.ts';
import { formatCount, formatPacketRate } from '../ui/format.ts';
import { Panel, SiteName } from '../ui/parts.tsx';
import { linkSummary } from './link-summary.ts';
import { isBusy, type Paths, pathColor, planeInUse } from './paths.ts';

const MOST_PEERS_LISTED = 200;

interface TableProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
}

function PathLink({
  path,
  planes,
}: {
  readonly path: PathReport | undefined;
  readonly planes: readonly Plane[];
}): VNode | null {
  if (path === undefined) return null;
  const isOnlyDropping = path.dropsPerSecond > 0 && path.packetsPerSecond === 0;
  const traffic = `${formatCount(path.delivered)} delivered, ${formatCount(path.dropped)} dropped`;
  return (
    <a
      class={`path-link ${isBusy(path) ? 'busy' : ''} ${path.plane ? '' : 'closed'}`}
      style={tone(isOnlyDropping ? 'var(--bad)' : pathColor(planes, path))}
      href={linkTo('topology', { site: path.from, peer: path.to })}
      title={`${path.from} → ${path.to}: ${path.reason ?? traffic}`}
    >
      {planeInUse(path) ?? '–'}
      {isBusy(path) && <small>{isOnlyDropping ? 'dropping' : formatPacketRate(path.packetsPerSecond)}</small>}
    </a>
  );
}

/** Every path at once, for a topology that is small enough. */
export function PathMatrix({ testbed: { localSites, planes }, paths }: TableProps): VNode {
  return (
    <Panel
      title="Every path"
      hint="From the row’s site to the column’s. A dash: no instance, plane or address family in common."
    >
      <div class="scrolls">
        <table class="matrix">
          <thead>
            <tr>
              <td />
              {localSites.map(({ name }) => (
                <th key={name} scope="col">
                  <SiteName name={name} />
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {localSites.map((from) => (
              <tr key={from.name}>
                <th scope="row">
                  <SiteName name={from.name} />
                </th>
                {localSites.map((to) => (
                  <td key={to.name}>
                    <PathLink path={paths.between(from.name, to.name)} planes={planes} />
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </Panel>
  );
}

/** One site's paths, for a topology of any size. */
export function PeerTable({
  testbed,
  paths,
  site,
  peers,
}: TableProps & { readonly site: string; readonly peers: readonly SiteView[] }): VNode {
  return (
    <Panel
      title={`Paths of ${site}`}
      hint={
        peers.length > MOST_PEERS_LISTED && `The first ${MOST_PEERS_LISTED}. Search the map to find others.`
      }
    >
      <div class="scrolls peer-table">
        <table class="table">
          <thead>
            <tr>
              <th>Peer</th>
              <th>Addresses</th>
              <th>To it</th>
              <th>From it</th>
              <th>Link</th>
            </tr>
          </thead>
          <tbody>
            {peers.slice(0, MOST_PEERS_LISTED).map(({ name, eids }) => (
              <tr key={name}>
                <th scope="row">
                  <a href={linkTo('topology', { site: name })}>
                    <SiteName name={name} />
                  </a>
                </th>
                <td class="muted">{eids[0]}</td>
                <td>
                  <PathLink path={paths.between(site, name)} planes={testbed.planes} />
                </td>
                <td>
                  <PathLink path={paths.between(name, site)} planes={testbed.planes} />
                </td>
                <td class="warn toned">{linkSummary(testbed.writtenLink(site, name))}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </Panel>
  );
}
