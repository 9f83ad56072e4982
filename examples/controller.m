% A PI loop from pump i to controlled tank i, as a script that tank-gym can score:
%   tank-gym bench QuadTankMinPhase-v0 --policy "exec:octave-cli -q controller.m"
kp = 3; ti = 30; tt = 10;
while true
    try, line = input('', 's'); catch, break; end  % the input ends after the last episode
    if strncmp(line, 'task', 4)
        task = jsondecode(line(6:end));
        [~, controlled] = ismember(task.controlled, task.measured);
        sensors = numel(task.measured); loops = numel(controlled);
    elseif strncmp(line, 'reset', 5)
        integral = [];
    else
        x = sscanf(line(6:end), '%f');  % the time, the levels, the set-points, the last pump settings
        e = x(1 + sensors + (1:loops)) - x(1 + controlled);
        if isempty(integral), integral = x(1 + sensors + loops + (1:loops)); end
        wanted = kp * e + integral;
        u = min(max(wanted, task.pump_min), task.pump_max);
        integral = integral + task.period * (kp / ti * e + (u - wanted) / tt);
        disp(sprintf('%.9g ', u));
    end
end
