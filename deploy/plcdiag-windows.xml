<!-- For WinSW, which runs a program as a Windows service. See docs/install.md. -->
<service>
  <id>plcdiag</id>
  <name>plcdiag</name>
  <description>Fault diagnosis next to the PLC</description>
  <executable>C:\plcdiag\venv\Scripts\python.exe</executable>
  <arguments>-m plcdiag run C:\plcdiag\plant</arguments>
  <env name="PYTHONUTF8" value="1"/>
  <!-- The service is asked first, and stops its scan process once the valves are stopped. -->
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <stoptimeout>30 sec</stoptimeout>
  <onfailure action="restart" delay="2 sec"/>
  <log mode="roll-by-size"/>
</service>
