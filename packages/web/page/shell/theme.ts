import { createContext } from 'preact';
import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

const STORAGE_KEY = 'underpass.theme';
const systemIsDark = matchMedia('(prefers-color-scheme: dark)');

/** A canvas cannot follow CSS, so charts watch this and draw again. */
export const ThemeContext = createContext<Theme>('light');

const systemTheme = (): Theme => (systemIsDark.matches ? 'dark' : 'light');

/** Storage throws where the browser blocks site data. The theme then lasts until a reload. */
function withStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

function apply(theme: Theme): Theme {
  document.documentElement.dataset.theme = theme;
  return theme;
}

function preferredTheme(): Theme {
  const stored = withStorage((storage) => storage.getItem(STORAGE_KEY));
  return stored === 'light' || stored === 'dark' ? stored : systemTheme();
}

/** The system's theme, unless the user has switched away from it. */
export function useTheme(): readonly [Theme, () => void] {
  const [theme, setTheme] = useState(() => apply(preferredTheme()));
  useEffect(() => {
    const follow = (): void => setTheme(apply(preferredTheme()));
    systemIsDark.addEventListener('change', follow);
    return () => systemIsDark.removeEventListener('change', follow);
  }, []);

  const toggle = (): void => {
    const next = theme === 'dark' ? 'light' : 'dark';
    withStorage((storage) =>
      next === systemTheme() ? storage.removeItem(STORAGE_KEY) : storage.setItem(STORAGE_KEY, next),
    );
    setTheme(apply(next));
  };
  return [theme, toggle];
}
