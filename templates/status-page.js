const input = document.querySelector('input');
const rows = [...document.querySelectorAll('details')].map((row) => ({ row, text: row.textContent.toLowerCase() }));
input?.addEventListener('input', () => {
  const words = input.value.toLowerCase().split(/\s+/);
  for (const { row, text } of rows) row.hidden = !words.every((word) => text.includes(word));
  for (const group of document.querySelectorAll('.group')) group.hidden = !group.querySelector('details:not([hidden])');
  const shown = rows.filter(({ row }) => !row.hidden).length;
  document.querySelector('output').textContent = input.value.trim() && `${shown} of ${rows.length} shown`;
});
