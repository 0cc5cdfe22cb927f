// The search page. A page opened from disk may neither fetch a file nor start a worker, as
// MkDocs's own search does, so the sections come as a script, which hooks.py writes.
(() => {
  const box = document.getElementById("mkdocs-search-query");
  const results = document.getElementById("mkdocs-search-results");
  if (!box || !results) return;

  // Matches the words in a row, each as the start of a word and without its plural ending.
  function pattern(words) {
    const stems = words.map((word) => (word.length > 3 ? word.replace(/s$/, "") : word));
    // Or MAR would find every "marginal".
    const end = words.at(-1).length > 3 ? "" : "s?\\b";
    return new RegExp(`\\b${stems.join("\\w*\\W+")}${end}`, "gi");
  }

  function count(text, wanted) {
    return (text.match(wanted) ?? []).length;
  }

  function element(tag, ...children) {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  }

  // A reader wants a term's meaning first, and the tables that merely repeat it last.
  function standing({ location }) {
    if (location.startsWith("glossary")) return 3;
    return location.startsWith("benchmarks/") ? 0.3 : 1;
  }

  // The sections that hold every word. A heading or the whole phrase counts for more.
  function search(words) {
    const each = words.map((word) => pattern([word]));
    const phrase = pattern(words);
    const weight = (section, wanted) =>
      3 * count(section.title, wanted) + Math.log1p(count(section.text, wanted));
    return manualSections
      .filter((section) => each.every((word) => weight(section, word) > 0))
      .map((section) => ({
        ...section,
        score: each.reduce((sum, word) => sum + weight(section, word), 5 * weight(section, phrase)),
        at: [phrase, ...each].map((own) => section.text.search(own)).find((at) => at >= 0) ?? 0,
      }))
      .sort((first, second) => second.score * standing(second) - first.score * standing(first));
  }

  function article({ location, title, text, at }) {
    const link = element("a", title);
    link.href = location;
    const start = text.lastIndexOf(" ", at - 60) + 1;
    const excerpt = `${start ? "… " : ""}${text.slice(start, start + 240)} …`;
    return element("article", element("h3", link), element("p", excerpt));
  }

  function show() {
    const words = box.value.toLowerCase().match(/\w+/g);
    const hits = words ? search(words).map(article) : [];
    results.replaceChildren(...(words && !hits.length ? [results.dataset.noResultsText] : hits));
  }

  const script = element("script");
  script.src = "search/sections.js";
  script.onload = () => {
    box.value = new URLSearchParams(window.location.search).get("q") ?? "";
    box.addEventListener("input", show);
    show();
  };
  document.head.append(script);
})();
