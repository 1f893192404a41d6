import './topology.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import { startingPair, type Testbed } from '../api/testbed.ts';
import type { HostList, SiteView } from '../api/types.ts';
import { usePolled } from '../api/use-polled.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { TrafficPanel } from '../traffic/traffic-panel.tsx';
import { Pager } from '../ui/pager.tsx';
import { Panel } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { LinkEditor } from './link-editor.tsx';
import { NewSite } from './new-site.tsx';
import { PathMatrix, PeerTable } from './path-tables.tsx';
import { usePaths } from './paths.ts';
import { ProgramTable } from './program-table.tsx';
import { SiteEditor } from './site-editor.tsx';
import { MOST_CARDS, SiteMap } from './site-map.tsx';

/** As many names as fit around the map. A topology with more gets pages. */
const SITES_A_PAGE = 120;
const HOSTS_INTERVAL_MS = 1000;

interface Search {
  readonly text: string;
  readonly offset: number;
}

const NO_SEARCH: Search = { text: '', offset: 0 };

interface FinderProps {
  readonly search: Search;
  readonly found: number;
  onChange(search: Search): void;
}

function Finder({ search: { text, offset }, found, onChange }: FinderProps): VNode {
  return (
    <>
      <input
        type="search"
        aria-label="Find sites"
        placeholder="Find sites"
        value={text}
        onInput={(event) => onChange({ text: event.currentTarget.value, offset: 0 })}
      />
      {found === 0 && <output class="hint">No site matches</output>}
      <Pager
        noun="sites"
        offset={offset}
        size={SITES_A_PAGE}
        total={found}
        onChange={(next) => onChange({ text, offset: next })}
      />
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
  /** False while the site is only the first of the topology. */
  readonly isChosen: boolean;
  readonly isAdding: boolean;
}

function Workbench({ testbed, site, peer, isChosen, isAdding }: WorkbenchProps): VNode {
  const isLarge = testbed.sites.length > MOST_CARDS;
  const paths = usePaths(isLarge ? site.name : undefined);
  const [search, setSearch] = useState(NO_SEARCH);
  const found = testbed.sites.filter((other) => matches(other, search.text));
  const onPage = found.slice(search.offset, search.offset + SITES_A_PAGE);
  const hosts = usePolled<HostList>(apiPath('hosts'), HOSTS_INTERVAL_MS).value?.hosts ?? [];
  const editor = useRevealed<HTMLElement>(isAdding || (isChosen && JSON.stringify([site.name, peer])));
  const pair = startingPair(testbed, new URLSearchParams({ from: site.name, to: peer ?? '' }));
  const reread = (): Promise<unknown> => Promise.all([testbed.refresh(), paths.refresh()]);

  return (
    <div class="topology">
      <Panel
        title="Sites and links"
        hint="Choose a site to edit it and see its planes, or a line to edit that link."
        tools={
          <>
            {isLarge && <Finder search={search} found={found.length} onChange={setSearch} />}
            <a class="button" href={linkTo('topology', { add: 'site' })}>
              Add a site
            </a>
            <a class="button" href={apiPath('topology.yaml')} download title="A file for underpass up">
              Export
            </a>
          </>
        }
      >
        <SiteMap
          testbed={testbed}
          paths={paths}
          site={site}
          chosenPeer={peer}
          hosts={hosts}
          sites={onPage.includes(site) ? onPage : [site, ...onPage]}
        />
      </Panel>
      <aside ref={editor}>
        {isAdding ? (
          <NewSite testbed={testbed} />
        ) : peer === undefined ? (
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
      <ProgramTable hosts={hosts} site={pair.from} />
      {isLarge ? (
        <PeerTable
          testbed={testbed}
          paths={paths}
          site={site.name}
          peers={found.filter((other) => other !== site)}
        />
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
  return (
    <Workbench
      testbed={testbed}
      site={site}
      peer={peer?.name}
      isChosen={query.has('site')}
      isAdding={query.has('add')}
    />
  );
}
