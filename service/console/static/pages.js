// The console's pages, in the order of the menu. Each module exports `open(page)`; see lib/page.js.
// All are fetched at the start, so that they still open while the service is away.

export const PAGES = [
  { name: "overview", title: "Overview", module: import("./pages/overview.js") },
  { name: "diagnosis", title: "Diagnosis", module: import("./pages/diagnosis.js") },
  { name: "alarms", title: "Alarms", module: import("./pages/alarms.js") },
  { name: "trends", title: "Trends", module: import("./pages/trends.js") },
  { name: "history", title: "History", module: import("./pages/history.js") },
  { name: "loops", title: "Loops", module: import("./pages/loops.js") },
  { name: "loop-health", title: "Loop health", module: import("./pages/loop-health.js") },
  { name: "dependability", title: "Dependability", module: import("./pages/dependability.js") },
  { name: "health", title: "Health", module: import("./pages/health.js") },
  { name: "workbench", title: "Workbench", role: "engineer", module: import("./pages/workbench.js") },
  { name: "access", title: "Access", role: "engineer", module: import("./pages/access.js") },
];
