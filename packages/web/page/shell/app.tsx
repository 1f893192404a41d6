import './shell.css';
import type { FunctionComponent, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { apiPath, type Query } from '../api/client.ts';
import { localSite, type Testbed, useTestbed } from '../api/testbed.ts';
import type { StatusReport } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { CapturesView } from '../captures/captures-view.tsx';
import { useFileDrops } from '../captures/uploads.ts';
import { ExperimentsView } from '../experiments/experiments-view.tsx';
import { JourneyView } from '../journey/journey-view.tsx';
import { MetricsView } from '../metrics/metrics-view.tsx';
import { NegotiationView } from '../negotiation/negotiation-view.tsx';
import { ScenariosView } from '../scenarios/scenarios-view.tsx';
import { TopologyView } from '../topology/topology-view.tsx';
import { useShortcuts } from '../ui/keys.ts';
import { Empty, Pending } from '../ui/states.tsx';
import { HealthBadge, HealthBanner } from './health.tsx';
import { NoticeList } from './notice-list.tsx';
import { type Address, follow, linkTo, useAddress, type ViewProps } from './route.ts';
import { ThemeContext, useTheme } from './theme.ts';

const STATUS_INTERVAL_MS = 2000;

/** For a view that has nothing to offer unless some site can send. */
function withLocalSites(View: FunctionComponent<ViewProps>): FunctionComponent<ViewProps> {
  return (props) =>
    props.testbed.localSites.length > 0 ? (
      <View {...props} />
    ) : (
      <Empty title="Every site is external">
        The testbed runs none of them, so it carries no packets. It still serves{' '}
        <a href={apiPath('mappings')}>their mappings</a>.
      </Empty>
    );
}

const VIEWS = [
  { name: 'scenarios', title: 'Scenarios', View: ScenariosView },
  { name: 'topology', title: 'Topology', View: withLocalSites(TopologyView) },
  { name: 'journey', title: 'Packet journey', View: withLocalSites(JourneyView) },
  { name: 'metrics', title: 'Metrics', View: withLocalSites(MetricsView) },
  { name: 'captures', title: 'Captures', View: CapturesView },
  { name: 'experiments', title: 'Experiments', View: ExperimentsView },
  { name: 'negotiation', title: 'Negotiation', View: withLocalSites(NegotiationView) },
] as const satisfies readonly { name: string; title: string; View: FunctionComponent<ViewProps> }[];

type LinkToView = (name: string) => string;

/** Links to each view. Those that are about two sites open on the last two that any address named. */
function useViewLinks({ query }: Address, testbed: Testbed | undefined): LinkToView {
  const last = useRef<Query>({});
  const [from, to] = query.has('peer')
    ? [query.get('site'), query.get('peer')]
    : [query.get('from'), query.get('to')];
  if (from && to) last.current = { from, to, plane: query.get('plane') ?? undefined };
  const { plane, ...pair } = last.current;
  const isThere = testbed && Object.values(pair).every((name) => localSite(testbed, String(name)));
  const carried: Readonly<Record<string, Query>> = { journey: { ...pair, plane }, negotiation: pair };
  return (name) => linkTo(name, isThere ? carried[name] : {});
}

function Navigation({
  current,
  linkToView,
}: {
  readonly current: string;
  readonly linkToView: LinkToView;
}): VNode {
  return (
    <nav aria-label="Views">
      {VIEWS.map(({ name, title }, index) => (
        <a
          key={name}
          href={linkToView(name)}
          aria-current={name === current ? 'page' : undefined}
          aria-keyshortcuts={String(index + 1)}
          title={`Press ${index + 1}`}
        >
          {title}
        </a>
      ))}
    </nav>
  );
}

export function App(): VNode {
  const address = useAddress();
  const [theme, toggleTheme] = useTheme();
  const { testbed, error } = useTestbed();
  const status = usePolled<StatusReport>(apiPath('status'), STATUS_INTERVAL_MS);
  const { name, title, View } = VIEWS.find((view) => view.name === address.view) ?? VIEWS[0];
  const linkToView = useViewLinks(address, testbed);
  const isUnderDrag = useFileDrops();

  useShortcuts(
    Object.fromEntries(VIEWS.map((view, index) => [index + 1, () => follow(linkToView(view.name))])),
  );
  useEffect(() => {
    document.title = `${title} · Underpass`;
    scrollTo(0, 0);
  }, [title]);

  return (
    <ThemeContext.Provider value={theme}>
      <header class="masthead">
        <a class="brand" href={linkTo(VIEWS[0].name)}>
          <img src="icon.svg" alt="" width="20" height="20" />
          Underpass
        </a>
        <Navigation current={name} linkToView={linkToView} />
        <div class="masthead-tools">
          <HealthBadge status={status} />
          <a href="docs">API</a>
          <button type="button" class="quiet" onClick={toggleTheme}>
            {theme === 'dark' ? 'Light theme' : 'Dark theme'}
          </button>
        </div>
      </header>
      <HealthBanner status={status} showsTiming={name === 'metrics'} />
      <main class={status.error ? 'stale' : undefined} aria-label={title}>
        {testbed ? (
          <View testbed={testbed} query={address.query} />
        ) : (
          <Pending what="topology" error={error} />
        )}
      </main>
      <NoticeList />
      {isUnderDrag && <div class="drop-cover">Drop one capture, or one from each end, to diagnose them</div>}
    </ThemeContext.Provider>
  );
}
