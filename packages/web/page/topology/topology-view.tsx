import './topology.css';
import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import { localSite } from '../api/testbed.ts';
import type { HostList, SiteView } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { TrafficPanel } from '../traffic/traffic-panel.tsx';
import { Pager } from '../ui/pager.tsx';
import { Panel, SiteName } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { withReceiver } from '../ui/route-fields.tsx';
import { Gone } from '../ui/states.tsx';
import { LinkEditor } from './link-editor.tsx';
import { NewSite } from './new-site.tsx';
import { PathMatrix, PeerTable } from './path-tables.tsx';
import { type Paths, usePaths } from './paths.ts';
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

/** What the address asks to have edited. */
function Editor({
  testbed,
  query,
  paths,
  site,
}: ViewProps & { readonly paths: Paths; readonly site: SiteView }): VNode {
  if (query.has('add')) return <NewSite testbed={testbed} />;
  const [named, peer] = [query.get('site'), query.get('peer')];
  const gone = [named, peer].find(
    (each) => each !== null && !testbed.sites.some(({ name }) => name === each),
  );
  if (typeof gone === 'string') {
    return (
      <div class="panel">
        <Gone what="site">
          The topology has no site named <SiteName name={gone} />. Choose another on the map.
        </Gone>
      </div>
    );
  }
  if (peer === null || peer === site.name || site.external || !localSite(testbed, peer))
    return <SiteEditor key={site.name} testbed={testbed} site={site} />;
  return (
    <LinkEditor
      key={JSON.stringify([site.name, peer])}
      testbed={testbed}
      paths={paths}
      pair={{ from: site.name, to: peer }}
    />
  );
}

/** `site` is the one whose paths stand out: the one that the address names if it exists, or else the first. */
function Workbench({ testbed, query, site }: ViewProps & { readonly site: SiteView }): VNode {
  const isLarge = testbed.sites.length > MOST_CARDS;
  const paths = usePaths(isLarge ? site.name : undefined);
  const [search, setSearch] = useState(NO_SEARCH);
  // A search could hide the very site that was added, or outlive its own box.
  useLayoutEffect(() => setSearch(NO_SEARCH), [testbed.sites.length]);
  const found = testbed.sites.filter((other) => matches(other, search.text));
  const onPage = found.slice(search.offset, search.offset + SITES_A_PAGE);
  const hosts = usePolled<HostList>(apiPath('hosts'), HOSTS_INTERVAL_MS).value?.hosts ?? [];
  const [named, peer] = [query.get('site') ?? undefined, query.get('peer') ?? undefined];
  const editor = useRevealed<HTMLElement>(
    query.has('add') || (named !== undefined && JSON.stringify([named, peer])),
  );
  const pair =
    named === undefined || site.external ? undefined : withReceiver({ from: named, to: peer }, testbed);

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
            <a
              class="button"
              href={apiPath('topology.yaml')}
              download="topology.yaml"
              title="A file for underpass up"
            >
              Export
            </a>
          </>
        }
      >
        <SiteMap
          testbed={testbed}
          paths={paths}
          site={site}
          chosenPeer={site.name === named ? peer : undefined}
          hosts={hosts}
          sites={onPage.includes(site) ? onPage : [site, ...onPage]}
        />
      </Panel>
      <aside ref={editor}>
        <Editor testbed={testbed} query={query} paths={paths} site={site} />
      </aside>
      <TrafficPanel testbed={testbed} query={query} pair={pair} />
      <ProgramTable hosts={hosts} site={site.name} />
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
  return site ? <Workbench testbed={testbed} query={query} site={site} /> : null;
}
