window.MathJax = { chtml: { scale: 0.85 } };

// The pages write equations as GitHub does. Hand the two kinds that look like code to MathJax.
for (const block of document.querySelectorAll("pre.math")) {
  const equation = document.createElement("div");
  equation.className = "arithmatex";
  equation.textContent = `\\[${block.textContent}\\]`;
  block.replaceWith(equation);
}
for (const code of document.querySelectorAll("code")) {
  const [before, after] = [code.previousSibling, code.nextSibling];
  if (before?.nodeValue?.endsWith("$") && after?.nodeValue?.startsWith("$")) {
    before.nodeValue = before.nodeValue.slice(0, -1);
    after.nodeValue = after.nodeValue.slice(1);
    code.replaceWith(`\\(${code.textContent}\\)`);
  }
}
