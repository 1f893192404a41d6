import type { Labels, Metrics } from './metrics.ts';

/** Each value of a label, with its number. */
export type Samples = Iterable<readonly [string, number]>;

type MetricType = 'counter' | 'gauge';

/** Metrics that are read from each of a process's sites, and have a `site` label. */
export class SiteMetrics<Site extends { readonly name: string }> {
  readonly #metrics: Metrics;
  readonly #sites: Iterable<Site>;

  constructor(metrics: Metrics, sites: Iterable<Site>) {
    this.#metrics = metrics;
    this.#sites = sites;
  }

  counter(name: string, help: string, read: (site: Site) => number): void {
    this.#add('counter', name, help, read);
  }

  gauge(name: string, help: string, read: (site: Site) => number): void {
    this.#add('gauge', name, help, read);
  }

  counterBy(label: string, name: string, help: string, read: (site: Site) => Samples): void {
    this.#addBy('counter', label, name, help, read);
  }

  gaugeBy(label: string, name: string, help: string, read: (site: Site) => Samples): void {
    this.#addBy('gauge', label, name, help, read);
  }

  #add(type: MetricType, name: string, help: string, read: (site: Site) => number): void {
    this.#metrics[type]({ name, help, labels: ['site'] }, () =>
      Array.from(this.#sites, (site) => [{ site: site.name }, read(site)]),
    );
  }

  #addBy(type: MetricType, label: string, name: string, help: string, read: (site: Site) => Samples): void {
    const samplesOf = (site: Site): [Labels, number][] =>
      Array.from(read(site), ([text, value]) => [{ site: site.name, [label]: text }, value]);
    this.#metrics[type]({ name, help, labels: ['site', label] }, () => [...this.#sites].flatMap(samplesOf));
  }
}
