import { createHash } from 'node:crypto';
import { readPackageFile } from '../files/package-file.js';
import { Html, html } from './html.js';

function allowed(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

/** A whole page. Its policy lets in its own style and script, and no request at all. */
export function documentOf(title: string, body: Html): string {
  // A browser reads CRLF as LF before it checks the hash.
  const [style = '', script = ''] = ['css', 'js'].map((kind) =>
    readPackageFile(`templates/status-page.${kind}`).replaceAll('\r\n', '\n'),
  );
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src ${allowed(style)}; script-src ${allowed(script)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${new Html(style)}</style>
</head>
<body>
<main>${body}</main>
<script>${new Html(script)}</script>
</body>
</html>
`.text;
}
