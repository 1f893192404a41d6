import './shell.css';
import type { FunctionComponent, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import { useTestbed } from '../api/testbed.ts';
import type { StatusReport } from '../api/types.ts';
import { usePolled } from '../api/use-polled.ts';
import { CapturesView } from '../captures/captures-view.tsx';
import { ExperimentsView } from '../experiments/experiments-view.tsx';
import { JourneyView } from '../journey/journey-view.tsx';
import { MetricsView } from '../metrics/metrics-view.tsx';
import { NegotiationView } from '../negotiation/negotiation-view.tsx';
import { ScenariosView } from '../scenarios/scenarios-view.tsx';
import { TopologyView } from '../topology/topology-view.tsx';
import { useShortcuts } from '../ui/keys.ts';
import { Empty, Pending } from '../ui/states.tsx';
import { HealthBadge, HealthBanner } from './health.tsx';
import { goTo, linkTo, useRoute, type ViewProps } from './route.ts';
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

const VIEW_SHORTCUTS = Object.fromEntries(VIEWS.map(({ name }, index) => [index + 1, () => goTo(name)]));

function Navigation({ current }: { readonly current: string }): VNode {
  return (
    <nav aria-label="Views">
      {VIEWS.map(({ name, title }, index) => (
        <a
          key={name}
          href={linkTo(name)}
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
  const route = useRoute();
  const [theme, toggleTheme] = useTheme();
  const { testbed, error } = useTestbed();
  const status = usePolled<StatusReport>(apiPath('status'), STATUS_INTERVAL_MS);
  const { name, title, View } = VIEWS.find((view) => view.name === route.view) ?? VIEWS[0];

  useShortcuts(VIEW_SHORTCUTS);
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
        <Navigation current={name} />
        <div class="masthead-tools">
          <HealthBadge status={status} />
          <a href="docs">API</a>
          <button type="button" class="quiet" onClick={toggleTheme}>
            {theme === 'dark' ? 'Light theme' : 'Dark theme'}
          </button>
        </div>
      </header>
      <HealthBanner status={status} />
      <main class={status.error ? 'stale' : undefined} aria-label={title}>
        {testbed ? (
          <View testbed={testbed} query={route.query} />
        ) : (
          <Pending what="the topology" error={error} />
        )}
      </main>
    </ThemeContext.Provider>
  );
}
