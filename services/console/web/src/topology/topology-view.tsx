import './topology.css';
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { startingPair, type Testbed } from '../api/testbed.ts';
import type { SiteView } from '../api/types.ts';
import type { ViewProps } from '../shell/route.ts';
import { TrafficPanel } from '../traffic/traffic-panel.tsx';
import { Panel } from '../ui/parts.tsx';
import { LinkEditor } from './link-editor.tsx';
import { PathMatrix, PeerTable } from './path-tables.tsx';
import { usePaths } from './paths.ts';
import { SiteEditor } from './site-editor.tsx';
import { SiteMap } from './site-map.tsx';

/** As many as fit around the map. A topology with more gets pages, and a list in place of the matrix. */
const PEERS_A_PAGE = 12;

interface Search {
  readonly text: string;
  readonly page: number;
}

const NO_SEARCH: Search = { text: '', page: 0 };

interface FinderProps {
  readonly search: Search;
  readonly found: number;
  onChange(search: Search): void;
}

function Finder({ search: { text, page }, found, onChange }: FinderProps): VNode {
  const last = Math.min(found, (page + 1) * PEERS_A_PAGE);
  return (
    <>
      <input
        type="search"
        aria-label="Find sites"
        placeholder="Find sites"
        value={text}
        onInput={(event) => onChange({ text: event.currentTarget.value, page: 0 })}
      />
      <output class="hint">
        {found === 0 ? 'No site matches' : `${page * PEERS_A_PAGE + 1}–${last} of ${found}`}
      </output>
      <button
        type="button"
        aria-label="Previous sites"
        disabled={page === 0}
        onClick={() => onChange({ text, page: page - 1 })}
      >
        ←
      </button>
      <button
        type="button"
        aria-label="Next sites"
        disabled={last === found}
        onClick={() => onChange({ text, page: page + 1 })}
      >
        →
      </button>
    </>
  );
}

function matches({ name, eids }: SiteView, text: string): boolean {
  return [name, ...eids].some((each) => each.toLowerCase().includes(text.trim().toLowerCase()));
}

interface WorkbenchProps {
  readonly testbed: Testbed;
  readonly site: SiteView;
  readonly peer: string | undefined;
}

function Workbench({ testbed, site, peer }: WorkbenchProps): VNode {
  const isLarge = testbed.sites.length > PEERS_A_PAGE + 1;
  const paths = usePaths(isLarge ? site.name : undefined);
  const [search, setSearch] = useState(NO_SEARCH);
  useEffect(() => setSearch(NO_SEARCH), [site.name]);
  const peers = testbed.sites.filter((other) => other !== site && matches(other, search.text));
  const pair = startingPair(testbed, new URLSearchParams({ from: site.name, to: peer ?? '' }));
  const reread = (): Promise<unknown> => Promise.all([testbed.refresh(), paths.refresh()]);

  return (
    <div class="topology">
      <Panel
        title="Sites and links"
        hint="Choose a site to centre and edit it, or a path’s label to edit that link."
        tools={isLarge && <Finder search={search} found={peers.length} onChange={setSearch} />}
      >
        <SiteMap
          testbed={testbed}
          paths={paths}
          site={site}
          chosenPeer={peer}
          peers={peers.slice(search.page * PEERS_A_PAGE).slice(0, PEERS_A_PAGE)}
        />
      </Panel>
      <aside>
        {peer === undefined ? (
          <SiteEditor key={site.name} testbed={testbed} site={site} reread={reread} />
        ) : (
          <LinkEditor
            key={JSON.stringify(pair)}
            testbed={testbed}
            paths={paths}
            pair={pair}
            reread={reread}
          />
        )}
      </aside>
      <TrafficPanel testbed={testbed} pair={pair} />
      {isLarge ? (
        <PeerTable testbed={testbed} paths={paths} site={site.name} peers={peers} />
      ) : (
        <PathMatrix testbed={testbed} paths={paths} />
      )}
    </div>
  );
}

export function TopologyView({ testbed, query }: ViewProps): VNode | null {
  const site = testbed.sites.find(({ name }) => name === query.get('site')) ?? testbed.localSites[0];
  if (site === undefined) return null;
  const peer = testbed.localSites.find(
    (other) => other.name === query.get('peer') && other !== site && !site.external,
  );
  return <Workbench testbed={testbed} site={site} peer={peer?.name} />;
}
