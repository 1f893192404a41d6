import './ui/theme.css';
import './ui/controls.css';
import './ui/ui.css';
import { render } from 'preact';
import { ignoreRepeatedPresses } from './api/use-action.ts';
import { App } from './shell/app.tsx';

ignoreRepeatedPresses();
render(<App />, document.body);
